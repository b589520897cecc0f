# Student-t errors with 3 degrees of freedom, unscaled.
name: t3
kind: synthetic
n: 20
response: student
shape: [3]
