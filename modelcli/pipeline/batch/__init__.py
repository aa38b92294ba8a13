"""Atomic outputs, locks, and work on local processes or Dask."""
