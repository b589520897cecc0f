# Airfoil self-noise (Brooks, Pope and Marcolini, 1989).
name: airfoil
_target_: tabmgp.data.real.Real
n: 50
source: openml/44957
rows: 1503
target: sound_pressure
features: [frequency, angle_of_attack, chord_length, free_stream_velocity, displacement_thickness]
drop: [angle_of_attack]
