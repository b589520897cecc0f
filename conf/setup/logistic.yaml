# A binary response with a logistic link.
name: logistic
_target_: tabmgp.data.synthetic.Synthetic
n: 100
response: logistic
