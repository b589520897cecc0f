# The paper's s1: the error's sd in the lowest quarter and the middle half of x1; 1 above.
name: hetero1
_target_: tabmgp.data.synthetic.Synthetic
n: 20
response: heteroscedastic
shape: [0.25, 0.5]
