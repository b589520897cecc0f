# Softmax regression, with the first class at zero.
name: logistic
