# The default intervals beside the classical ones, on 12 real populations.
shows: [tables]
grid:
  setup: [cps, diamonds, ames, births, pension, maths, visits, smoking, wells, mortgage,
    light_chain, churn]
  setup.n: [40, 100, 400]
  setup.with_replacement: true
  method: [tabmgp, bb, hc3, firth]
  reps: 60
