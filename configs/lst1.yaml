# One large telescope on La Palma, such as LST-1. It needs no simulation: its calibration ships, made on simulated
# showers and our simplified simulation of the optics. The classifier cuts, as in best.yaml.
extends: best.yaml
instrument: lst1
work: work/lst1
cuts:
  min_amplitude: 50
  max_nominal_distance: null
  min_telescopes: 1
  min_gammaness: 0.2
  max_direction_error: null
  max_theta2: 0.04
