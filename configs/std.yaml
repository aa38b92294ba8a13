# The Standard cuts of de Naurois & Rolland (2009), section 4.5. Every other config starts from this one.
# `modelana config` writes out all the settings, with comments.
cuts:
  min_amplitude: 60
  max_nominal_distance: 2
  min_telescopes: 2
  min_null_goodness: 3
  max_background_goodness: 2
  min_first_depth: -1
  max_first_depth: 4
  max_shower_goodness: 0.6
  max_theta2: 0.01
