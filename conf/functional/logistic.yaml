# Softmax regression, with the first class at zero.
name: logistic
_target_: tabmgp.functionals.softmax.Softmax
