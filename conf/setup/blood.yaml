# Blood donation (Yeh, Yang and Ting, 2008).
name: blood
_target_: tabmgp.data.real.Real
n: 50
source: openml/1464
rows: 748
target: Class
features: [V1, V2, V3, V4]
categorical: [Class]
drop: [V3]
