# Algorithm 1, with the model as the predictive rule.
name: tabmgp
_target_: tabmgp.methods.pfn.TabMGP
