# Proportional odds, for classes that have an order.
name: ordinal
_target_: tabmgp.functionals.ordinal.Ordinal
