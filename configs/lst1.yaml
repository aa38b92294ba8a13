# One large telescope on La Palma, such as LST-1. It needs no simulation: its calibration ships, made on simulated
# showers and our simplified simulation of the optics. The classifier cuts, as in best.yaml.
extends: best.yaml
instrument: lst1
work: work/lst1
cuts:
  min_amplitude: 50
  max_nominal_distance: null
  min_telescopes: 1
  # Chosen on the simulated train runs, to keep the effective area of Hillas parameters with random forests.
  min_gammaness: [[0.04, 0.3], [0.12, 0.2], [0.3, 0.1]]
  max_direction_error: [[0.04, 0.34], [0.12, 0.18], [1.0, 0.17], [5.0, 0.15]]
  max_log_energy_error: 0.45
  max_theta2: 0.04
