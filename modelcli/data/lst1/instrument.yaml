# LST-1 alone, with charges extracted as lstchain does.
#
# The optics are those of our simplified simulation, with no ray tracing and no shadowing; they are not the
# collaboration's own figures. ../ctao-north/instrument.yaml credits the sources.
site_name: La Palma
site_height: 2158  # m
site_longitude: -17.8915  # deg
site_latitude: 28.7615
atmosphere: ../ctao-north/atmosphere.csv
optical_depth: ../hess1/optical_depth.csv
geomagnetic_field: [30.58, -23.57]  # µT toward north and up
types:
  - name: lst
    mirror_area: 386.73  # m²
    n_pixels: 1855
    pixel_pitch: 0.09776  # deg, at the effective focal length
    pixel_shape: hexagon
    efficiency: ../ctao-north/efficiency.csv
    efficiency_columns: [lst]
    psf: 0.025  # deg
    extractor: local_peak
    sigma_gamma: 0.45  # p.e.
