"""Seeds, image prediction and the Levenberg-Marquardt fit (paper, 3.5)."""
