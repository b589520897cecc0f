# The bundled model on the paper's 30 setups, without and with the tail.
shows: [tables, marginal_coverage]
grid:
  setup: ["${linear}", "${logistic}"]
  model: mini
  reps: 20
  rollout.draws: 50
  rollout.tail: [false, true]
