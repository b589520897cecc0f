# The paper's table for logistic regression.
paper: true
grid:
  setup: ${logistic}
  method: ${methods}
