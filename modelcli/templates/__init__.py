"""The light integral, the grid of templates and its interpolation (paper, 2)."""
