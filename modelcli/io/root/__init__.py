"""modelana's own ROOT files: runs, banks, calibrations and results."""
