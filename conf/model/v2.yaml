# The paper's two TabPFN checkpoints, or an error.
name: v2
_target_: tabmgp.models.tabpfn.V2
