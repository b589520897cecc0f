# The copula, started from the model's predictive.
name: copula_tabpfn
_target_: tabmgp.methods.copula.CopulaFromModel
