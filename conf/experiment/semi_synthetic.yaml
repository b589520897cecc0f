# The paper's table for the semi-synthetic setups.
paper: true
grid:
  setup: ${semi}
  method: ${methods}
