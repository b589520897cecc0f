# Heating load of buildings (Tsanas and Xifara, 2012).
name: energy
_target_: tabmgp.data.real.Real
n: 50
source: openml/44960
rows: 768
target: heating_load
features: [relative_compactness, surface_area, wall_area, roof_area, overall_height, orientation,
  glazing_area, glazing_area_distribution]
drop: [relative_compactness, surface_area, roof_area]
few: 2
