# Compressive strength of concrete (I-Cheng Yeh, 1998). Bundled.
name: concrete
_target_: tabmgp.data.real.Real
n: 100
source: openml/44959
rows: 1030
target: strength
features: [cement, blast_furnace_slag, fly_ash, water, superplasticizer, coarse_aggregate,
  fine_aggregate, age]
drop: [blast_furnace_slag, water]
