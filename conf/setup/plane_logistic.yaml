# For the a.c.i.d. figure: two features, not standardised.
name: plane_logistic
kind: synthetic
n: 100
response: logistic
dimension: 2
standardise: false
