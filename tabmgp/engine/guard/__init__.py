"""Our guard against a model that misleads: draws from the data alone, mixed with the model's.

mixing.py is the guard itself. data_only.py makes the draws, from the influences of jackknife.py.
None of it is in the paper.
"""
