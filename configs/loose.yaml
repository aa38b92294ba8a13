# The paper's Loose cuts: the most gamma rays from a strong source, at the cost of more background.
extends: std.yaml
cuts:
  min_amplitude: 40
  min_first_depth: null
  max_first_depth: null
  max_shower_goodness: 0.9
  max_theta2: 0.0125
