# The Bayesian bootstrap: a Pólya urn on whole rows.
name: bb
_target_: tabmgp.methods.bootstrap.BayesianBootstrap
