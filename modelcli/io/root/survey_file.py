"""`<stem>.survey.root`: one file's muon rings and spectra of image sizes, in the trees `rings` and `slices`."""

from pathlib import Path

import numpy as np

from modelcli.io.header import Header
from modelcli.io.root.container import create, decoding, open_output
from modelcli.optics.survey import RING, SLICE, Survey

KIND, SUFFIX = "survey", ".survey.root"
_TREES = {"slices": SLICE, "rings": RING}


def write_survey(path: Path, header: Header, survey: Survey) -> None:
    with create(path, header) as root:
        for name, dtype in _TREES.items():
            rows, columns = getattr(survey, name), dtype.names or ()
            tree = root.mktree(name, {column: dtype[column] for column in columns})
            if len(rows):
                tree.extend({column: np.ascontiguousarray(rows[column]) for column in columns})


def read_survey(path: Path) -> Survey:
    tables = {}
    with open_output(path, KIND) as (_, root), decoding(path):
        for name, dtype in _TREES.items():
            tree = root[name]
            tables[name] = np.zeros(tree.num_entries, dtype)
            for column in dtype.names or () if tree.num_entries else ():
                tables[name][column] = tree[column].array(library="np")
    return Survey(**tables)
