"""Model Analysis of air-shower images from Cherenkov telescopes.

The names in `__all__` are the public API, which docs/api.md describes. The code is in `modelcli`.
"""

from typing import Any

import modelcli

__version__ = modelcli.__version__
__all__ = list(modelcli.__all__)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(modelcli, name)


def __dir__() -> list[str]:
    return dir(modelcli)
