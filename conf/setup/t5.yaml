# Student-t errors with 5 degrees of freedom, unscaled.
name: t5
_target_: tabmgp.data.synthetic.Synthetic
n: 20
response: student
shape: [5]
