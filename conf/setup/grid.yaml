# Stability of an electrical grid (Arzamasov, 2018).
name: grid
_target_: tabmgp.data.real.Real
n: 50
source: openml/44973
rows: 10000
target: stab
features: [tau1, tau2, tau3, tau4, p1, p2, p3, p4, g1, g2, g3, g4]
drop: [p1]
