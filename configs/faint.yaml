# The paper's Faint Source cuts, for sources below a few percent of the Crab's flux.
extends: std.yaml
cuts:
  min_amplitude: 120
  max_shower_goodness: 0.4
  max_theta2: 0.005
