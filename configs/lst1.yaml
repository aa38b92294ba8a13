# One large telescope on La Palma, such as LST-1. It needs no simulation: its calibration ships, made on simulated
# showers and our simplified simulation of the optics. The classifier cuts, as in best.yaml.
extends: best.yaml
instrument: lst1
work: work/lst1
cuts:
  min_amplitude: 50
  max_nominal_distance: null
  min_telescopes: 1
  # Chosen on the simulated train runs and on a run of `simulate`, to keep the effective area of Hillas parameters with
  # random forests.
  min_gammaness: [[0.04, 0.35], [0.1, 0.25], [0.3, 0.05]]
  min_sharpness: [[0.04, 0.5], [0.1, 0.35], [0.3, 0.2], [1.0, 0.15], [5.0, 0.3]]
  max_direction_error: null
  max_log_energy_error: 0.45
  max_theta2: 0.04
science:
  wobble_offset: 0.4
