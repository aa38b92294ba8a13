# Cuts for the highest sensitivity to a point source: the classifier takes the place of the goodness and depth cuts.
# Chosen on the simulated train runs by cross-validation. Above a gammaness of 0.15, S/√B gains no more.
extends: std.yaml
cuts:
  max_shower_goodness: null
  max_background_goodness: null
  min_first_depth: null
  max_first_depth: null
  min_gammaness: 0.2
  max_direction_error: [[0.12, 0.067], [0.3, 0.065], [1.0, 0.086], [5.0, 0.065]]
