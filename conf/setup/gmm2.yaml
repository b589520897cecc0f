# A binary response with the link 0.7 Φ(u - a) + 0.3 Φ(u - 2), at a = -2.
name: gmm2
_target_: tabmgp.data.synthetic.Synthetic
n: 100
response: mixture
shape: [-2]
