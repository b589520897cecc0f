"""A sweep's work: planning each posterior, finding what the store lacks, and computing that.

`plan.py` turns configs into specs, and `compute.py` turns a spec into its posterior.
"""
