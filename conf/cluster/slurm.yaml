# @package _global_
# As Slurm job arrays: see docs/cluster.md.
defaults:
  - override /hydra/launcher: submitit_slurm
cluster:
  name: slurm
