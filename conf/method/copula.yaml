# The copula predictive of Fong, Holmes and Walker (2023).
name: copula
_target_: tabmgp.methods.copula.Copula
