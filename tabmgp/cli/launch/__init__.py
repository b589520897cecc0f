"""Running a sweep's shards as jobs: in local processes, on Slurm, or on another Hydra launcher.

Start with `dispatch.launch`.
"""
