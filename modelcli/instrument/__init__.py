"""Atmosphere, optics, cameras, the array and its frames."""
