# The predictive central limit theorem, for functional=predictive: the model's, or method.rule's.
name: clt
_target_: tabmgp.methods.clt.PredictiveCLT
