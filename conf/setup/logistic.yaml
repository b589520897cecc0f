# A binary response with a logistic link.
name: logistic
kind: synthetic
n: 100
response: logistic
