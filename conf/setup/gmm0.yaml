# A binary response with the link 0.7 Φ(u - a) + 0.3 Φ(u - 2), at a = 0.
name: gmm0
_target_: tabmgp.data.synthetic.Synthetic
n: 100
response: mixture
shape: [0]
