"""From a predictive rule, arrays and settings to draws.

The paper's part is short. Read it in this order:

    rule.py        what a predictive rule is
    martingale.py  Algorithm 1's rollouts, with the urn of urn.py
    fits.py        the minimiser on each rollout, which is one draw
    resampler.py   a whole posterior, from top to bottom

shortcuts/ has our ways to the same posterior with fewer passes of the model, and guard/ our defence
against a model that misleads. "The paper" is the TabMGP paper, which the README cites.
"""
