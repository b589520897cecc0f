# The covariates of phoneme, with a fitted network's output as the response.
defaults: [phoneme, _self_]
name: phoneme_semi
kind: semi
dataset: phoneme
drop: []
