# Firth's logistic regression, with Wald intervals.
name: firth
_target_: tabmgp.methods.firth.Firth
