# Positive amounts, with a log link.
name: gamma
_target_: tabmgp.functionals.gamma.Gamma
