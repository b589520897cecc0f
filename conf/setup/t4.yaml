# Student-t errors with 4 degrees of freedom, unscaled.
name: t4
_target_: tabmgp.data.synthetic.Synthetic
n: 20
response: student
shape: [4]
