# Student-t errors with 4 degrees of freedom, unscaled.
name: t4
kind: synthetic
n: 20
response: student
shape: [4]
