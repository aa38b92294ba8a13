"""Images in, one row out: seeds, fit, last step, goodness, gammaness and cuts (paper, 3.5 to 3.8)."""
