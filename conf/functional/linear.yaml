# Least squares.
name: linear
_target_: tabmgp.functionals.linear.Linear
