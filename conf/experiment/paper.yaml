# Every table and figure of the paper.
include: [linear, logistic, semi_synthetic, alternatives, marginal,
  l1, long_rollouts, sensitivity, concentration, acid, densities]
