# NUTS, with the prior N(θ̂, H⁻¹).
name: bayes
_target_: tabmgp.methods.bayes.Bayes
