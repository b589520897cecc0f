# Student-t errors with 5 degrees of freedom, unscaled.
name: t5
kind: synthetic
n: 20
response: student
shape: [5]
