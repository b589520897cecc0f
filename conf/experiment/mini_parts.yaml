# What the bundled network and its drift correction each contribute.
grid:
  setup: [gaussian, concrete, quake, logistic, skin, yeast]
  model: mini
  model.correct_drift: [true, false]
  model.calibrate: false
  model.blind: [false, true]
  reps: 20
  rollout.draws: 50
