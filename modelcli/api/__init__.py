"""What a notebook calls: astropy's objects in, and results that print well out. The work is done in `pipeline`."""
