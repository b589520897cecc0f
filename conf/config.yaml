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
  - experiment: null

# Setting either of these sets `out` and `name`.
hydra:
  run:
    dir: ${out}/${name}
  sweep:
    dir: ${out}/${name}
