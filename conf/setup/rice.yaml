# Varieties of rice (Cinar and Koklu, 2019).
name: rice
_target_: tabmgp.data.real.Real
n: 100
source: uci/545
rows: 3810
target: Class
features: [Area, Perimeter, Major_Axis_Length, Minor_Axis_Length, Eccentricity, Convex_Area,
  Extent]
categorical: [Class]
drop: [Area, Perimeter, Major_Axis_Length, Convex_Area]
bins: 2
