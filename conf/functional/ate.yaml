# The average effect of the binary column functional.treatment.
name: ate
_target_: tabmgp.functionals.treatment.Ate
