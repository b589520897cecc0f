# In this process.
name: none
