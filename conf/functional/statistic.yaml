# Any function of a frame and its rows' weights: give functional.statistic=module:function.
name: statistic
_target_: tabmgp.functionals.statistic.Statistic
