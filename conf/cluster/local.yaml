# In cluster.workers processes on this machine, which share its cores.
name: local
