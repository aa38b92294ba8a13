"""A telescope's calibration from its own triggers: mirrors and PSF from muons, air and threshold from cosmic rays."""
