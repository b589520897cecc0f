"""Our ways to the paper's posterior with far fewer passes of the model. None is in the paper.

Each builds on those before it:

    schedule.py           one pass of the model serves a block of steps
    coupling.py           the steps of a block learn from each other, and so keep their variance
    first_pass.py         all rollouts share the first pass
    control_variates.py   a rule that follows the model from its first pass alone
    surrogates.py         thousands of that rule's draws, for the intervals' ends
    adaptive_stopping.py  the model makes only as many rollouts as change the answer
"""
