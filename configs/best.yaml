# Cuts for the highest sensitivity to a point source: the classifier takes the place of the goodness and depth cuts.
extends: std.yaml
cuts:
  max_shower_goodness: null
  max_background_goodness: null
  min_first_depth: null
  max_first_depth: null
  min_gammaness: 0.25
