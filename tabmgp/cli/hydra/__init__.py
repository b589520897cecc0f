"""From the arguments of a command to the configs of its sweep, by way of Hydra.

Start with `experiments.expand`. Only `insides.py` imports Hydra itself.
"""
