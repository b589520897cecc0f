# The paper's two TabPFN checkpoints, or an error.
name: v2
