"""What the calib commands learn from simulated runs."""
