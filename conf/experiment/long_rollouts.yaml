# L1 paths to T = 1000, for the setups that settle slowly.
paper: true
shows: [long_rollouts]
grid:
  setup: ${slow}
  reps: 1
  rollout.steps: 1000
