# Quality of white wine (Cortez and others, 2009).
name: wine
_target_: tabmgp.data.real.Real
n: 200
source: openml/40498
rows: 4898
target: Class
features: [V1, V2, V3, V4, V5, V6, V7, V8, V9, V10, V11]
categorical: [Class]
drop: [V7, V8]
min_class_share: 0.03
