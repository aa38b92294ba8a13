"""Where numba keeps compiled kernels: a writable folder, named after the sources that they were compiled from.

numba's own cache looks only at the file that defines a kernel, so it goes stale when a callee or a constant in another
module changes. It also fails on a read-only install with no HOME, and two first runs can mix up its entries.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from modelcli import __version__
from modelcli.cache import cache_folder

_PACKAGE = Path(__file__).parent
_PREFIX = "modelana-kernels-"
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)
# These change the compiled code, but not the key under which numba stores it.
_COMPILER_SWITCHES = ("NUMBA_BOUNDSCHECK", "NUMBA_OPT", "NUMBA_LOOP_VECTORIZE", "NUMBA_SLP_VECTORIZE")
_PARAMETERS = {
    "save": ["key", "data"],
    "_data_name": ["number"],
    "_save_data": ["name", "data"],
    "_save_index": ["overloads"],
    "_load_index": [],
}


@functools.cache
def prepare() -> Path:
    """Point numba at the cache folder, and return it. Call this before the first kernel is defined."""
    folder = cache_folder(_PREFIX + source_key(_PACKAGE), _chosen_folder())
    os.environ["NUMBA_CACHE_DIR"] = str(folder)

    # The rest leans on numba's inner workings. Should they change, its own ways stand: at worst it compiles again.
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core import config

        config.reload_config()
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.caching import IndexDataCacheFile

        if is_known(IndexDataCacheFile):
            IndexDataCacheFile.save = _save_entry  # type: ignore[method-assign]
    return folder


def marker(kernel: str, cache: Path) -> Path:
    """The file that exists once a large kernel of this name is in the cache."""
    return cache / f"{kernel}.compiled"


def is_known(index_file: type) -> bool:
    """Whether numba's class of cache files has the methods that `_save_entry` was written for."""
    methods = {name: getattr(index_file, name, None) for name in _PARAMETERS}
    return all(callable(m) and list(inspect.signature(m).parameters)[1:] == _PARAMETERS[n] for n, m in methods.items())


def source_key(package: Path) -> str:
    """A digest of every module that imports numba or the `kernel` module, and of all that those import."""
    sources = {
        ".".join((package.name, *path.relative_to(package).with_suffix("").parts)): path.read_text("utf-8")
        for path in package.rglob("*.py")
    }
    imports = {name: set(_imported(text)) for name, text in sources.items()}
    pending = [name for name in sources if imports[name] & {"numba", f"{package.name}.kernel"}]
    reached: set[str] = set()
    while pending:
        name = pending.pop()
        if name in sources and name not in reached:
            reached.add(name)
            pending.extend(imports[name])
    switches = [os.environ.get(name) for name in _COMPILER_SWITCHES]
    compiled_from = (__version__, switches, [sources[name] for name in sorted(reached)])
    return hashlib.sha256(repr(compiled_from).encode()).hexdigest()[:16]


def _imported(source: str) -> Iterator[str]:
    for parent, names, module in _IMPORT.findall(source):
        yield parent or module
        yield from (f"{parent}.{name}" for name in re.findall(r"\w+", names))


def _chosen_folder() -> Path | None:
    if not (chosen := os.environ.get("NUMBA_CACHE_DIR")):
        return None
    # A child process inherits the folder that its parent picked.
    return Path(chosen).parent if Path(chosen).name.startswith(_PREFIX) else Path(chosen).absolute()


def _save_entry(cache: Any, key: Any, data: Any) -> None:
    """Store a kernel under a name of its own, and list it only then.

    numba numbers its data files, so two processes can give one number to two signatures. Here the worst that a race,
    a kill or a full disk can do is to lose an entry, which is then compiled again.
    """
    name = cache._data_name(int.from_bytes(os.urandom(7)))
    with contextlib.suppress(OSError):
        cache._save_data(name, data)
        cache._save_index({**cache._load_index(), key: name})
