# Toxicity to fish (Cassotti, Ballabio, Todeschini and Consonni, 2015).
name: fish
_target_: tabmgp.data.real.Real
n: 50
source: openml/44970
rows: 908
target: LC50
features: [CIC0, SM1_Dz, GATS1i, NdsCH, NdssC, MLOGP]
drop: [MLOGP]
