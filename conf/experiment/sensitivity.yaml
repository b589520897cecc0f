# Coverage and size against T. The longest comes first; the others are its prefixes.
paper: true
shows: [sensitivity]
grid:
  setup: ${slow}
  rollout.steps: [1000, 750, 500, 250, 100]
