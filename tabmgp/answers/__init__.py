"""What people ask of a stored posterior: predictions, effects, ratios and bands.

Only an interval for a new case runs a model. Each other answer is a function of θ, so it is
evaluated in every draw and then summarised as θ is.

    quantities.py   summarises any function of θ; start here
    regression.py   leads from θ and the features to the mean response
    predictions.py  the mean response at given rows, which curves.py lays along one feature
    new_cases.py    intervals for a new case's response, from cases_by_rule.py or cases_by_fit.py
    reopening.py    opens a posterior's rule again, for those
    changes.py      how the design moves with a feature, for effects.py and means.py
    averages.py     averages over the rows, with each draw's own weights
    estimable.py    leaves empty the averages that the data do not determine
    bands.py        widens intervals until all hold at once
    derived.py      a user's own functions of θ
    ratios.py       coefficients as odds ratios and the like
    fixed.py        reads `at`, the values that every row is given
    logged.py       recognises a response such as log(y)
    log_scale.py    summarises ratios and geometric means through their logarithms
"""
