"""The distributions of charged particles in a shower (paper, 1)."""
