# N(θ̂, H⁻¹) in closed form.
name: asymptotic
