# The fast rollout at several refresh values against the exact one, on shared random streams.
shows: [fidelity]
grid:
  setup: [concrete, logistic]
  method: [tabmgp, conjugate]
  rollout.refresh: [0, 0.05, 0.1, 0.25, 0.5]
