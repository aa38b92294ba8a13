"""What earlier calls found to be up to date, so that the next need not open a season's files to find it again.

It goes by the files' sizes and times. The outputs' own headers still decide: losing the ledger costs only time.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from modelcli import __version__
from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.io.header import FORMAT_VERSION, digest, stamp_of
from modelcli.pipeline.batch.naming import Namer
from modelcli.pipeline.batch.stage import FileStage, Outcome

NAME = ".modelana-ledger.json"


def stamps(paths: Iterable[Path]) -> str:
    """Text that changes when any of these files does."""
    return digest([(os.path.abspath(path), stamp_of(path)) for path in paths])


class Ledger:
    """That of one output folder. With `forget`, it starts empty and takes no output to be up to date."""

    def __init__(self, folder: Path, forget: bool = False) -> None:
        self._path = folder / NAME
        self._forget = forget
        self._entries: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path.read_text("ascii"))
            if stored["program_version"] == __version__ and not forget:
                self._entries = dict(stored["entries"])
        self._saved = digest(self._entries)

    def recall(self, name: str, depends_on: object) -> Any:
        """What was remembered under `name`, if `depends_on` (plain data) was the same then; else None."""
        key, value = self._entries.get(name, ("", None))
        return value if key == digest(depends_on) else None

    def remember(self, name: str, depends_on: object, value: Any) -> None:
        self._entries[name] = [digest(depends_on), value]

    def save(self) -> None:
        if digest(self._entries) == self._saved:
            return
        content = {"format_version": FORMAT_VERSION, "program_version": __version__, "entries": self._entries}
        with atomic_output(self._path) as draft:
            draft.write_text(json.dumps(content), "ascii")
        self._saved = digest(self._entries)

    def up_to_date(self, stage: FileStage, out: Path, sources: Sequence[Path]) -> dict[Path, Path]:
        """The output in `out` of each source that needs no work."""
        known = self._outputs(stage, out)
        found = {}
        for source in sources:
            source_stamp, name, output_stamp = known.get(os.path.abspath(source), (None, "", None))
            if name and source_stamp == stamp_of(source) and output_stamp == stamp_of(out / name):
                found[source] = out / name
        unknown = [] if self._forget or not out.exists() else [source for source in sources if source not in found]
        namer = Namer(stage, out, sources if unknown else (), force=False)
        for source in unknown:
            with contextlib.suppress(InputError):  # the stage reports it
                seen = stamp_of(source)
                output, is_current = namer.choose(source)
                if is_current:
                    found[source] = output
                    known[os.path.abspath(source)] = [seen, output.name, stamp_of(output)]
        return found

    def record(self, stage: FileStage, out: Path, outcomes: Iterable[Outcome], seen: dict[Path, str | None]) -> None:
        """`seen` has each source's stamp from before the stage read it."""
        known = self._outputs(stage, out)
        for outcome in outcomes:
            if outcome.output:
                entry = [seen[outcome.source], outcome.output.name, stamp_of(outcome.output)]
                known[os.path.abspath(outcome.source)] = entry

    def _outputs(self, stage: FileStage, out: Path) -> dict[str, Any]:
        """By the source's path: its stamp, and the name and the stamp of its output."""
        name = f"{stage.kind} in {os.path.relpath(out, self._path.parent)}"
        depends_on = [stage.settings, stage.by_run.version if stage.by_run else None]
        if self.recall(name, depends_on) is None:
            self.remember(name, depends_on, {})
        outputs: dict[str, Any] = self.recall(name, depends_on)
        return outputs
