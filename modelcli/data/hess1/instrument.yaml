# H.E.S.S. I, the default instrument. To describe another, copy this folder and see docs/config.md.
#
# Credit: efficiency.csv and optical_depth.csv are resampled from the tables distributed with CORSIKA, and
# atmosphere.csv is a four-layer fit to its tropical profile. The mirror and camera are those of the sim_telarray
# file gamma_HESS_example.simhess.gz (ParsonsRD/template_builder, BSD licence), to whose amplitudes the column
# other_transmission is matched. The gate and the PSF follow de Naurois & Rolland (2009).
site_name: Namibia
site_height: 1835  # m
site_longitude: 16.5002  # deg
site_latitude: -23.2718
atmosphere: atmosphere.csv
optical_depth: optical_depth.csv
geomagnetic_field: [12.5, 25.9]  # µT toward north and up
types:
  - name: hess1
    mirror_area: 106.36  # m²
    dish: {outline: 6.5, hole: 0}  # m, radii; the dish is 13 m across (astro-ph/0403052)
    n_pixels: 960
    pixel_pitch: 0.16064  # deg
    pixel_shape: hexagon
    efficiency: efficiency.csv
    psf: 0.03  # deg, radial RMS 1.2° off centre: between 0.25 mrad at the centre and 1 mrad at 2.5°
    gate: 16  # ns
    gate_lead: 5  # ns from the gate's opening to where the light first piles up
    pulse_sigma: 1.3  # ns
    dish_time_spread: 4.6  # ns, full width
    electronic_noise: 0.2  # p.e.
    low_gain_noise: 2.5  # p.e.
    sigma_gamma: 0.4  # p.e., width of the single-photoelectron peak
    simulation:  # read by `modelana simulate` alone; see docs/simulate.md
      trigger: {threshold: 5.3, pixels: 3, patch: 37}  # a patch stands for the overlapping sectors of 64
      optics: {psf_on_axis: 0.0143, psf_growth: 0.0222}
      saturation: 2000  # p.e.
      low_gain_from: 150  # p.e.
      night_sky: 100  # MHz
      pixels: pixels.csv
      telescopes:
        - [1, -0.16, -85.04, 10.97]
        - [2, 85.07, -0.37, 10.33]
        - [3, 0.24, 85.04, 9.18]
        - [4, -85.04, 0.28, 9.52]
