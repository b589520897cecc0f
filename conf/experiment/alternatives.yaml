# The paper's tables of alternative constructions.
paper: true
grid:
  setup: ["${linear}", "${logistic}"]
  method: [tabmgp, bayes, bayes_diffuse, copula, copula_tabpfn]
