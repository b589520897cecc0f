# Earthquake magnitudes (Simonoff, 1996). For non-commercial use.
name: quake
_target_: tabmgp.data.real.Real
n: 50
source: openml/550
rows: 2178
target: col_4
features: [col_1, col_2, col_3]
bins: 2
