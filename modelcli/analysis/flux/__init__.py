"""A quick look at each target's flux, from a DL3 store. gammapy does the fitting, and only this folder imports it."""
