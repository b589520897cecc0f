# The default intervals beside the classical ones, on one sample from each of 776 real tasks.
shows: [corpus]
grid:
  setup: corpus
  setup.name: ${corpus}
  setup.n: [40, 100]
  method: [tabmgp, hc3, firth]
