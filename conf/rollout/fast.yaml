# One pass of the model serves the next 5% of steps.
refresh: 0.05
