# Kinematics of a robot arm (DELVE).
name: kin8nm
_target_: tabmgp.data.real.Real
n: 50
source: openml/44980
rows: 8192
target: y
features: [theta1, theta2, theta3, theta4, theta5, theta6, theta7, theta8]
