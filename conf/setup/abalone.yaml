# Age of abalone (Nash and others, 1994).
name: abalone
_target_: tabmgp.data.real.Real
n: 20
source: openml/45042
rows: 4177
target: Classnumberofrings
features: [Sex, Length, Diameter, Height, Whole_weight, Shucked_weight, Viscera_weight,
  Shell_weight]
categorical: [Sex]
drop: [Length, Diameter, Whole_weight, Viscera_weight, Shell_weight]
