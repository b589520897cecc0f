# Lists that the experiments share. The setups are in the order of the paper's tables.
linear: [gaussian, t5, t4, t3, hetero1, hetero2, hetero3, concrete, quake, airfoil, energy, fish,
  kin8nm, auction, grid, abalone]
logistic: [logistic, gmm0, gmm1, gmm2, rice, sepsis, banknote, mozilla, skin, blood, phoneme,
  telescope, yeast, wine]
semi: [concrete_semi, phoneme_semi]
slow: [gmm0, gmm1, gmm2, skin, yeast, wine]
methods: [tabmgp, bb, copula, bayes, asymptotic]
# The paper's settings, for the experiments that say `paper: true`.
paper: {reps: 100, rollout: exact, model: v2}
