# The covariates of concrete, with a fitted network's output as the response.
defaults: [concrete, _self_]
name: concrete_semi
_target_: tabmgp.data.semi.SemiSynthetic
dataset: concrete
drop: []
