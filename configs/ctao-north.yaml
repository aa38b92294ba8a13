# CTAO's northern array, or any of its telescopes. It needs no simulation: its calibration ships, made on simulated
# showers and our simplified simulation of the optics. The classifier cuts, as in best.yaml.
extends: best.yaml
instrument: ctao-north
work: work/ctao-north
cuts:
  min_amplitude: 40
  max_nominal_distance: null
  min_gammaness: 0.2
  max_direction_error: null
