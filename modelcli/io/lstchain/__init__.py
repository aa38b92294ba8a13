"""The DL1 files of lstchain, the pipeline of LST-1."""
