"""Caveats that many files share, each said once and with a count."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

# A telescope's number names it, and so is part of what a note says. Any other number is a figure that may vary.
_FIGURE = re.compile(r"(?<!telescope )(?<![\w.,+-])(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(?!\w|\.\w)")
_MOST_NAMED = 20


@dataclass
class _Kind:
    """The notes that have the same words. `figures` has, for each place between the words, the numbers seen there."""

    words: tuple[str, ...]
    figures: list[set[str]]
    subjects: dict[str, None] = field(default_factory=dict)

    def text(self) -> str:
        spans = [*map(_span, self.figures), ""]
        return "".join(words + span for words, span in zip(self.words, spans, strict=True))


class Notes:
    """Notes that differ only in their figures are one, which gives the range of each figure."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[str, ...], _Kind] = {}

    def add(self, subject: object, note: str) -> None:
        """`subject` is the file that the note is about."""
        pieces = _FIGURE.split(note)
        words = tuple(pieces[::2])
        figures = pieces[1::2]
        kind = self._kinds.setdefault(words, _Kind(words, [set() for _ in figures]))
        kind.subjects[str(subject)] = None
        for seen, figure in zip(kind.figures, figures, strict=True):
            seen.add(figure)

    def counted(self) -> list[tuple[str, list[str]]]:
        """Each note with the files that it is about, in the order in which they came."""
        return [(kind.text(), list(kind.subjects)) for kind in self._kinds.values()]

    def lines(self) -> list[str]:
        """For the log."""
        return [f"{some_files(subjects)}: {text}" for text, subjects in self.counted()]


def some_files(paths: Sequence[object]) -> str:
    """The name of one file, or the number of many."""
    return str(paths[0]) if len(paths) == 1 else f"{len(paths):,} files, such as {paths[0]}"


def listed(names: Iterable[object]) -> str:
    """The names, as far as they fit into a line of the log."""
    texts = [str(name) for name in names]
    rest = len(texts) - _MOST_NAMED
    return ", ".join(texts[:_MOST_NAMED]) + (f" and {rest:,} more" if rest > 0 else "")


def counted(number: int, word: str) -> str:
    return f"{number:,} {word}{'s' * (number != 1)}"


def _span(figures: set[str]) -> str:
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "")))
    return " to ".join(dict.fromkeys([ordered[0], ordered[-1]]))
