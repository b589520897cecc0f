# @package _global_
# In cluster.workers processes on this machine, which share its cores.
defaults:
  - override /hydra/launcher: joblib
cluster:
  name: local
