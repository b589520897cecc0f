# The Bayesian bootstrap: a Pólya urn on whole rows.
name: bb
