# NUTS, with the prior N(0, 10²).
name: bayes_diffuse
_target_: tabmgp.methods.bayes.DiffuseBayes
