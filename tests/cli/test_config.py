from click.testing import CliRunner

from modelcli.cli.main import cli
from modelcli.config.load import load_config


def test_the_written_config_is_usable_and_never_replaces_a_users_own(tmp_path):
    path = tmp_path / "my.yaml"
    assert CliRunner().invoke(cli, ["config", str(path), "--extends", "faint.yaml"]).exit_code == 0
    assert load_config(path).cuts.min_amplitude == 120
    assert CliRunner().invoke(cli, ["config", str(path)]).exit_code == 1
    assert CliRunner().invoke(cli, ["config", str(path), "--extends", str(path), "--force"]).exit_code == 1
    assert path.read_text(encoding="utf-8") == CliRunner().invoke(cli, ["config", "--extends", "faint.yaml"]).stdout
