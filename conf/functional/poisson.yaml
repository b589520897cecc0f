# Counts and rates, with a log link. A formula may hold offset(log(exposure)).
name: poisson
_target_: tabmgp.functionals.poisson.Poisson
