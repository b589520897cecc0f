# Algorithm 1 with your own rule: give method.rule=module:function.
name: custom
_target_: tabmgp.methods.custom.CustomRule
