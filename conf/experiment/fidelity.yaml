# The fast rollout against the exact one, on shared random streams.
shows: [fidelity]
grid:
  setup: [concrete, logistic]
  method: [tabmgp, conjugate]
  rollout: [exact, fast]
