# Does TabPFN give the paper's TabMGP column here? Six setups that need no download of data.
paper: true
shows: [tables, replicate]
grid:
  setup: [gaussian, hetero3, concrete, logistic, gmm0, gmm2]
  rollout: fast
  reps: 40
