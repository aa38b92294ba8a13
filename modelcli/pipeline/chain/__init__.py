"""`modelana run`: the stages in their order, from a folder of runs to fluxes. `run.py` has the chain itself."""
