# The copula, started from the model's predictive.
name: copula_tabpfn
