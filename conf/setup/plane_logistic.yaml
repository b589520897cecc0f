# For the a.c.i.d. figure: two features, not standardised.
name: plane_logistic
_target_: tabmgp.data.synthetic.Synthetic
n: 100
response: logistic
dimension: 2
standardise: false
