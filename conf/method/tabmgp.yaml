# Algorithm 1, with the model as the predictive rule.
name: tabmgp
