# Survival of sepsis (Chicco and Jurman, 2020). The paper says OpenML; it is UCI.
name: sepsis
_target_: tabmgp.data.real.Real
n: 100
source: uci/827
rows: 110341
target: hospital_outcome_1alive_0dead
features: [age_years, sex_0male_1female, episode_number]
categorical: [sex_0male_1female, hospital_outcome_1alive_0dead]
bins: 2
