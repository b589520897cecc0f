# NUTS, with the prior N(0, 10²).
name: bayes_diffuse
