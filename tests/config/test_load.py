from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from modelcli.config.load import load_config, shipped_configs
from modelcli.config.settings import Span
from modelcli.errors import InputError


def load(tmp_path, text, name="my.yaml"):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("std.yaml", (60, 2, 2, 0.6, -1, 4, 0.01)),
        ("faint", (120, 2, 2, 0.4, -1, 4, 0.005)),
        ("loose.yaml", (40, 2, 2, 0.9, None, None, 0.0125)),
    ],
)
def test_shipped_cuts_are_the_papers_table(name, row):
    cuts = load_config(name).cuts
    shape = (cuts.min_amplitude, cuts.max_nominal_distance, cuts.min_telescopes)
    assert (*shape, cuts.max_shower_goodness, cuts.min_first_depth, cuts.max_first_depth, cuts.max_theta2) == row
    assert cuts.max_background_goodness == 2


def test_the_papers_grid_has_624000_templates():
    grid = load_config("paper-grid").templates
    assert grid.zenith.count * grid.energy.count * grid.depth.count * grid.impact.count == 624_000


@pytest.mark.parametrize("name", shipped_configs())
def test_shipped_configs_write_to_the_current_folder(name):
    config = load_config(name)
    assert (config.work.parts[0], config.out.parts[0]) == ("work", "out")


def test_a_config_changes_only_what_it_names(tmp_path):
    faint = load_config("faint")
    config = load(tmp_path, "extends: faint\ncuts:\n  max_theta2: 2e-2\ntemplates:\n  zenith: {count: 3}\nfit:\n")
    assert config.cuts == replace(faint.cuts, max_theta2=0.02)
    assert config.templates == replace(faint.templates, zenith=replace(faint.templates.zenith, count=3))
    assert load(tmp_path, "# nothing\n") == load_config("std")


def test_a_file_wins_over_a_shipped_name_and_can_extend_it(tmp_path, monkeypatch):
    (tmp_path / "loose.yaml").write_text("extends: loose.yaml\ncuts: {min_telescopes: 3}\n")
    monkeypatch.chdir(tmp_path)
    cuts = load_config("loose.yaml").cuts
    assert (cuts.min_telescopes, cuts.min_amplitude) == (3, 40)


def test_paths_count_from_the_file_that_sets_them(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "base.yaml").write_text("work: my bank\ninstrument: array.yaml\n")
    config = load(tmp_path, "extends: site/base.yaml\nout: 2024\n")
    assert (config.work, config.out) == (tmp_path / "site" / "my bank", tmp_path / "2024")
    assert config.instrument == str(tmp_path / "site" / "array.yaml")


@pytest.mark.parametrize(
    ("last", "ending"), [(900, (700, 803.279, 900)), (500, (400, 460, 500)), (700, (530, 610, 700))]
)
def test_a_section_moves_the_end_of_the_listed_impacts(tmp_path, last, ending):
    impacts = load(tmp_path, f"templates: {{impact: {{max: {last}}}}}").templates.impact
    assert (impacts[:3], impacts[-3:]) == ((0, 12, 25), ending)
    assert load(tmp_path, f"templates: {{impact: {{max: {last}, count: 5}}}}").templates.impact == Span(0, last, 5)


def test_unions_lists_and_aliases(tmp_path):
    config = load(
        tmp_path,
        "templates:\n  impact: &span {min: 0, max: 10, count: 5}\n  depth: {<<: *span, count: 3}\n  photons: 1e5\n"
        "cuts:\n  min_gammaness: [[0.1, 0.5], [1, .9]]\n  max_direction_error: 0.05\n  max_theta2: null\n"
        "science:\n  exclusions:\n    - {ra: 083.6, dec: -22}\n",
    )
    assert (config.templates.impact, config.templates.depth) == (Span(0, 10, 5), Span(0, 10, 3))
    assert config.templates.photons == 100_000
    assert config.cuts.min_gammaness == ((0.1, 0.5), (1.0, 0.9))
    assert (config.cuts.max_direction_error, config.cuts.max_theta2) == (0.05, None)
    assert (config.science.exclusions[0].ra, config.science.exclusions[0].dec) == (83.6, -22)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    text = "cuts:\n  max_theta2: 3e-2  # deg²\n".replace("\n", newline)
    assert load(tmp_path, text.encode(encoding)).cuts.max_theta2 == 0.03


ALIAS_BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cuts:\n  min_amplitud: 3", "line 2: unknown key 'cuts.min_amplitud'; did you mean 'min_amplitude'?"),
        ("max_theta2: 0.1", "did you mean 'max_theta2' under 'cuts:'?"),
        ("extend: std", "did you mean 'extends'"),
        ("cuts:\n  max_theta2: 1\n  max_theta2: 2", "line 3: 'max_theta2' already stands on line 2"),
        ("cuts:\n  max_theta2: -1", "line 2: cuts.max_theta2 must be above 0"),
        ("cuts:\n  max_theta2: 0,01", "write decimals with a point"),
        ("cuts:\n  max_theta2:", "cuts.max_theta2 has no value; give a number or null"),
        ("cuts: {max_theta2: .nan}", "must be a number or null"),
        ("cuts: {min_amplitude: true}", "must be a number or null"),
        ("cuts: {min_telescopes: 2.5}", "must be a whole number"),
        ("cuts: {min_first_depth: 5}", "min_first_depth (5) must be below max_first_depth (4)"),
        ("cuts: {min_gammaness: 80}", "between 0 and 1"),
        ("cuts: {min_gammaness: [[1, 0.5], [0.1, 0.6]]}", "energies must ascend"),
        ("cuts: {min_gammaness: [[1, 0.5, 2]]}", "min_gammaness[0] must be a list of 2 values"),
        ("cuts: 3", "cuts must be a section"),
        ("likelihood: {model: poison}", "did you mean 'poisson'?"),
        ("templates: {zenith: {max: 90}}", "templates.zenith.max must be between 0 and 80"),
        ("templates: {energy: {min: 200}}", "must be below templates.energy.max"),
        ("templates: {impact: {max: -5}}", "templates.impact"),
        ("templates: {impact: [0, 50, 20]}", "20 follows 50"),
        ("templates: {energy: {count: 400}, depth: {count: 400}}", "past the limit"),
        ("cuts:\n\tmax_theta2: 1", "line 2: YAML does not allow a tab"),
        ("cuts: [1", "not valid YAML"),
        ("", "is empty"),
        ("just words", "holds no settings"),
        ("work: !!python/name:os.getcwd", "is not allowed"),
        ("work: caf\xe9".encode("cp1252"), "save the file as UTF-8"),
        (b"root\0\0\1\2\0\0\0", "not a text file"),
        ("extends: my.yaml", "leads back to this file"),
        ("extends: nowhere.yaml", "no such config file; give a path, or one of"),
        ("cuts: &a {<<: *a}", "lies inside what it stands for"),
        pytest.param("cuts: " + "[" * 5000, "nested deeper than the limit", id="deep"),
        pytest.param(ALIAS_BOMB, "counting what aliases stand for", id="aliases"),
        pytest.param("# padding\n" * 30_000, "larger than the limit", id="large"),
    ],
)
def test_a_fault_is_named_in_one_line(tmp_path, text, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, text)
    assert message in str(error.value)
    assert str(error.value).startswith(str(tmp_path / "my.yaml"))
    assert "\n" not in str(error.value)


PIECES = ["cuts", "extends", "work", "templates", "impact", "min_gammaness", "<<", "&a ", "*a", "1", "~", '"', "\\0"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=200)
@given(st.lists(st.sampled_from([*PIECES, ": ", ": ", "\n", "\n  ", "- ", "? ", *"[]{},"]), max_size=12).map("".join))
def test_any_text_gives_a_config_or_one_line(tmp_path, text):
    try:
        assert load(tmp_path, text).cuts.min_amplitude == 60
    except InputError as error:
        assert "\n" not in str(error)


def test_the_example_in_the_docs_is_valid(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "config.md").read_text(encoding="utf-8")
    cuts = load(tmp_path, page.split("```yaml")[1].split("```")[0]).cuts
    assert (cuts.min_amplitude, cuts.min_telescopes, cuts.max_first_depth) == (120, 3, None)
