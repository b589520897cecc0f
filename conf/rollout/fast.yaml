# At most this many passes of the model serve a rollout, the first shared by all.
passes: 6
