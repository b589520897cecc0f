# The average effect of the binary column functional.treatment, on the rows that got it.
name: att
_target_: tabmgp.functionals.treatment.Att
