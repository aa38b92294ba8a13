"""The density of a pixel's charge (paper, 3.2 to 3.4)."""
