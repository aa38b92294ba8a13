"""`report`."""

import html
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from modelcli.api.arguments import ConfigLike, Files, Place, paths, position, with_masks
from modelcli.api.printing import Printed
from modelcli.pipeline import report as stage
from modelcli.pipeline.batch.stage import PathLike
from modelcli.pipeline.file_lists import SELECTED


@dataclass(frozen=True, repr=False)
class Report(Printed):
    """The page, which a notebook shows in a frame. `lines` are its answers."""

    path: Path
    lines: list[str]
    failures: list[str]

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def _lines(self) -> list[str]:
        return [*self.lines, f"Report: {self.path}", *self.failures]

    def _repr_html_(self) -> str:
        page = html.escape(self.path.read_text(encoding="utf-8"))
        frame = (
            f'<iframe sandbox title="Report" style="width: 100%; height: 40rem; border: 0" srcdoc="{page}"></iframe>'
        )
        return super()._repr_html_() + frame


def report(
    config: ConfigLike,
    selected: Files,
    target: Place = None,
    target_name: str = "",
    masks: Iterable[Any] = (),
    force: bool = False,
    flux: PathLike | None = None,
) -> Report:
    """Write `report.html` in the config's output folder. `target` and `masks` are as for `excess`.

    `flux` is what the function of that name gave, or its folder.
    """
    place = None if target is None else position(target)
    made = stage.report(
        with_masks(config, masks),
        paths(selected, SELECTED),
        place,
        target_name,
        force,
        flux=Path(flux) if flux else None,
    )
    return Report(made.path, made.lines, made.failures)
