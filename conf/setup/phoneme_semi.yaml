# The covariates of phoneme, with a fitted network's output as the response.
defaults: [phoneme, _self_]
name: phoneme_semi
_target_: tabmgp.data.semi.SemiSynthetic
dataset: phoneme
drop: []
