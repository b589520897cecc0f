# As Slurm job arrays: see docs/cluster.md.
name: slurm
