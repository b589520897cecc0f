# Standard normal errors.
name: gaussian
_target_: tabmgp.data.synthetic.Synthetic
n: 20
response: normal
shape: [1]
