# Skin segmentation (Bhatt and Dhall).
name: skin
_target_: tabmgp.data.real.Real
n: 50
source: openml/1502
rows: 245057
target: Class
features: [V1, V2, V3]
categorical: [Class]
drop: [V2]
bins: 3
