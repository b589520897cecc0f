# The paper's tables and box plots of marginal intervals.
paper: true
shows: [tables, marginal_coverage]
grid:
  setup: ["${linear}", "${logistic}"]
  method: [tabmgp, bb, copula, bayes]
