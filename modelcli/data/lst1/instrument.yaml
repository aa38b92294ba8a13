# LST-1 alone, with charges extracted as lstchain does.
#
# The optics are those of our simplified simulation, with no ray tracing and no shadowing; they are not the
# collaboration's own figures. ../ctao-north/instrument.yaml credits the sources.
site_name: La Palma
site_height: 2158  # m
site_longitude: -17.8915  # deg
site_latitude: 28.7615
atmosphere: ../ctao-north/atmosphere.csv
optical_depth: ../ctao-north/optical_depth.csv
geomagnetic_field: [30.58, -23.57]  # µT toward north and up
max_zenith: 70  # deg
types:
  - name: lst
    mirror_area: 386.73  # m²
    dish: {outline: 11.6, hole: 0}  # m, radii
    n_pixels: 1855
    pixel_pitch: 0.09776  # deg, at the effective focal length
    pixel_shape: hexagon
    efficiency: ../ctao-north/efficiency.csv
    efficiency_columns: [lst]
    psf: 0.025  # deg
    extractor: local_peak
    sigma_gamma: 0.45  # p.e.
    simulation:  # read by `modelana simulate` alone; see docs/simulate.md
      trigger: {threshold: 35, patch: 19, noise: 2.5}
      optics: {psf_on_axis: 0.015, focal_length: 28, focus: 12000, time_spread: 0.5}
      traces:
        sample: 0.9765625  # ns
        n_samples: 40
        pulse: [0.006, 0.019, 0.037, 0.072, 0.141, 0.261, 0.451, 0.686, 0.9, 1, 0.91, 0.658, 0.368, 0.169, 0.106, 0.135,
                0.183, 0.203, 0.185, 0.15, 0.112, 0.083, 0.061, 0.05, 0.045, 0.045, 0.046, 0.042, 0.034, 0.023, 0.013,
                0.008, 0.007, 0.009, 0.014, 0.022, 0.025, 0.023, 0.015, 0.003]
        pulse_step: 0.5  # ns
        window: 8
        shift: 4
        trigger_time: 12  # ns
        trigger_jitter: 3
        noise: 0.085  # p.e.
        gain: 1
        afterpulses: [0.001, 2.5]
      gain_scatter: 0.02
      saturation: 4000  # p.e.
      night_sky: 245  # MHz
      pixels: ../ctao-north/lst_pixels.csv
      telescopes:
        - [1, -70.93, -52.07, 43.6]
