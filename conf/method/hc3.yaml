# Least squares with HC3 errors and t quantiles.
name: hc3
_target_: tabmgp.methods.hc3.HC3
