# The rule's own mean or class probabilities at the rows of functional.at; with q, its quantile.
name: predictive
_target_: tabmgp.functionals.predictive.Predictive
q: null
