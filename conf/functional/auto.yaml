# Linear for a continuous target, logistic for classes.
name: auto
_target_: tabmgp.functionals.auto
