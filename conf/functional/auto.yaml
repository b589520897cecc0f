# Linear for a continuous target, logistic for classes.
name: auto
