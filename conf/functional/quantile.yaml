# Quantile regression at functional.q.
name: quantile
_target_: tabmgp.functionals.quantile.Quantile
