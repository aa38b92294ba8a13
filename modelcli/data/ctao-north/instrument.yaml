# CTAO-North: four large and nine medium telescopes on La Palma. A run may hold any of them.
#
# The optics are those of our simplified simulation, with no ray tracing and no shadowing; they are not the
# observatory's own figures.
#
# Credit: the mirrors, cameras and the atmosphere's layers are those of the sim_telarray file
# proton_CTAN_run202_za20.simtel.zst (gammasim/simtools, BSD-3). efficiency.csv is resampled from the tables of
# GerritRo/nsb2 (BSD-3). The absorption is that of CORSIKA's tables, shifted to this height.
site_name: La Palma
site_height: 2158  # m
site_longitude: -17.8920  # deg
site_latitude: 28.7622
atmosphere: atmosphere.csv
optical_depth: ../hess1/optical_depth.csv
geomagnetic_field: [30.58, -23.57]  # µT toward north and up
types:
  - name: lst
    mirror_area: 386.73  # m²
    n_pixels: 1855
    pixel_pitch: 0.09776  # deg, at the effective focal length
    pixel_shape: hexagon
    efficiency: efficiency.csv
    efficiency_columns: [lst]
    psf: 0.025  # deg
    extractor: neighbour_peak
    sigma_gamma: 0.45  # p.e.
  - name: mst  # with FlashCam
    mirror_area: 106.24
    n_pixels: 1764
    pixel_pitch: 0.1742
    pixel_shape: hexagon
    efficiency: efficiency.csv
    efficiency_columns: [mst]
    psf: 0.03
    extractor: neighbour_peak
    sigma_gamma: 0.45
