# For the concentration figure: two features, little noise, not standardised.
name: plane_gaussian
_target_: tabmgp.data.synthetic.Synthetic
n: 500
response: normal
shape: [0.1]
dimension: 2
standardise: false
