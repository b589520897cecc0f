# N(θ̂, H⁻¹) in closed form.
name: asymptotic
_target_: tabmgp.methods.asymptotic.Asymptotic
