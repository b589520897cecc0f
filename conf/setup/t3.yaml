# Student-t errors with 3 degrees of freedom, unscaled.
name: t3
_target_: tabmgp.data.synthetic.Synthetic
n: 20
response: student
shape: [3]
