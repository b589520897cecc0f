# The small bundled model. It is not TabPFN.
name: mini
_target_: tabmgp.models.mini.Mini
