# The paper's table for linear regression.
paper: true
grid:
  setup: ${linear}
  method: ${methods}
