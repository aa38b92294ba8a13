"""Goodness of fit, the classifier and the cuts (paper, 3.6 to 3.8 and 4)."""
