# Your own loss in JAX: give functional.loss=module:function.
name: custom
_target_: tabmgp.functionals.custom.Custom
