# NUTS, with the prior N(θ̂, H⁻¹).
name: bayes
