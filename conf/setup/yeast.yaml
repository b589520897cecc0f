# Protein localisation in yeast (Nakai and Horton, 1996).
name: yeast
_target_: tabmgp.data.real.Real
n: 200
source: openml/181
rows: 1484
target: class_protein_localization
features: [mcg, gvh, alm, mit, erl, pox, vac, nuc]
categorical: [class_protein_localization]
drop: [erl, pox]
min_class_share: 0.03
