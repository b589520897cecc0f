# Algorithm 1 with an exact Bayesian rule, as a yardstick.
name: conjugate
_target_: tabmgp.methods.conjugate.Conjugate
