# Draws from the data alone, with no model: those with which the guard mixes a model's.
name: jackknife
_target_: tabmgp.methods.jackknife.Jackknife
