# Banknote authentication (Lohweg).
name: banknote
_target_: tabmgp.data.real.Real
n: 100
source: openml/1462
rows: 1372
target: Class
features: [V1, V2, V3, V4]
categorical: [Class]
drop: [V3]
bins: 2
