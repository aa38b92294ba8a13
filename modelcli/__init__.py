"""Model Analysis of air-shower images from Cherenkov telescopes.

The names in `__all__` are the public API, which docs/api.md describes. All else is private.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "InputError": "errors",
    "Status": "status",
    "load_config": "config.load",
    "load_model": "pipeline.work_folder",
    "fit_event": "pipeline.notebook",
    "read_events": "pipeline.notebook",
    "open_run": "io.open_run",
    "write_run": "io.run_arrays",
    "BatchOptions": "pipeline.batch.stage",
    "gen_templates": "pipeline.gen_templates",
    "calib_likelihood": "pipeline.calibrate",
    "calib_goodness": "pipeline.calibrate",
    "reconstruct": "pipeline.reconstruct",
    "select": "pipeline.select",
    "convert": "pipeline.convert",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
