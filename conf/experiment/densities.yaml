# Each method's marginal densities, on the setups that the paper shows.
paper: true
shows: [densities]
grid:
  setup: [concrete, gaussian, logistic, abalone, telescope, yeast]
  method: ${methods}
  reps: 1
