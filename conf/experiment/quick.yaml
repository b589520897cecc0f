# Every method on a few setups, offline, in minutes.
shows: [tables, marginal_coverage]
grid:
  setup: [gaussian, concrete, logistic]
  method: [tabmgp, bb, copula, copula_tabpfn, bayes, bayes_diffuse, asymptotic]
  model: mini
  reps: 3
  rollout.draws: 40
