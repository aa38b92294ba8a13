"""FITS files in the Gamma-ray Astronomy Data Format."""
