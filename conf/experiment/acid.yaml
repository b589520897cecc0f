# The partial sums of the a.c.i.d. condition.
paper: true
shows: [acid]
grid:
  setup: plane_logistic
  reps: 1
  rollout.steps: 1000
