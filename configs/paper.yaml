# The method as de Naurois & Rolland (2009) print it: their shower coefficients, their Poisson ⊗ Gauss pixel term,
# and no learned correction or last step. It needs its own templates.
extends: std.yaml
work: work/paper
templates:
  coefficients: printed
likelihood:
  model: poisson
fit:
  tolerance: 0.02
