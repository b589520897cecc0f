# Algorithm 1 in law: a pass for every step, in float32, with no other shortcut.
refresh: 0
