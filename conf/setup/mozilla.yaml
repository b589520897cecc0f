# Defects in Mozilla (Koru, Zhang and Liu, 2007).
name: mozilla
_target_: tabmgp.data.real.Real
n: 100
source: openml/1046
rows: 15545
target: state
features: [id, start, end, event, size]
categorical: [state]
drop: [start]
bins: 2
