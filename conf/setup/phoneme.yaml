# Nasal and oral vowels (ELENA project, 1993).
name: phoneme
_target_: tabmgp.data.real.Real
n: 50
source: openml/1489
rows: 5404
target: Class
features: [V1, V2, V3, V4, V5]
categorical: [Class]
