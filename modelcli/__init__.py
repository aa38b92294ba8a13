"""Model Analysis of air-shower images from Cherenkov telescopes."""

__version__ = "0.1.0"
