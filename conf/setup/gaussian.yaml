# Standard normal errors.
name: gaussian
kind: synthetic
n: 20
response: normal
shape: [1]
