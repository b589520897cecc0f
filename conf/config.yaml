# The types and defaults of all keys are in tabmgp/config.py.
defaults:
  - schema
  - setup: concrete
  - method: tabmgp
  - model: auto
  - rollout: fast
  - functional: auto
  - cluster: none
  - _self_
