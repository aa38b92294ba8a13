import dataclasses
import subprocess
import sys

import numpy as np

from modelcli.io.root.container import read_header
from tests.io.makers import read_all


def convert(*arguments):
    command = [sys.executable, "-m", "modelcli", "convert", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def stored(header):
    """Without the record of how its pedestals were measured."""
    return dataclasses.asdict(
        header, dict_factory=lambda items: {k: v for k, v in items if k not in ("n_images", "hot")}
    )


def test_conversion_loses_nothing_and_a_bad_file_fails_alone(reference, tmp_path):
    sources = {
        "gamma_z20_worn": reference / "runs/gamma_z20_worn.root",
        "ctapipe_v1.0.0_gamma_4LST": reference / "public/ctapipe_v1.0.0_gamma_4LST.dl1.h5",
    }
    (tmp_path / "empty.h5").touch()
    result = convert(tmp_path / "empty.h5", *sources.values(), "--out", tmp_path / "out", "--optical-efficiency", 0.8)
    assert result.returncode == 3
    assert result.stderr.count("empty.h5") == 1
    for stem, source in sources.items():
        header, events = read_all(tmp_path / f"out/{stem}.root")
        expected_header, expected = read_all(source, optical_efficiency=0.8)
        np.testing.assert_equal(events, expected)
        np.testing.assert_equal(stored(header), stored(expected_header))
        assert read_header(tmp_path / f"out/{stem}.root", "run").inputs[0].matches(source)


def test_an_input_is_never_overwritten(examples, tmp_path):
    content = examples[0].read_bytes()
    (tmp_path / "run.root").write_bytes(content)
    assert "would overwrite" in convert(tmp_path / "run.root", "--out", tmp_path).stderr
    assert (tmp_path / "run.root").read_bytes() == content
