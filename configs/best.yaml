# Cuts for the highest sensitivity to a point source: the classifier takes the place of the goodness and depth cuts.
# Chosen on the simulated train runs, where S/√B peaks at this direction error.
# Above a gammaness of 0.15, S/√B gains no more.
extends: std.yaml
cuts:
  max_shower_goodness: null
  max_background_goodness: null
  min_first_depth: null
  max_first_depth: null
  min_gammaness: 0.2
  max_direction_error: 0.06
