# L1 paths and their means, for 20 repetitions of each setup.
paper: true
shows: [l1]
grid:
  setup: ["${linear}", "${logistic}"]
  reps: 20
