import re

import pytest
import yaml

from modelcli.config.commented import commented_config
from modelcli.config.load import load_config, shipped_configs
from modelcli.config.schema import as_plain


@pytest.mark.parametrize("name", shipped_configs())
def test_the_text_gives_the_config_that_it_extends(tmp_path, name):
    (tmp_path / "my.yaml").write_text(commented_config(name), encoding="utf-8")
    assert load_config(tmp_path / "my.yaml") == load_config(name)


def test_every_setting_is_shown_with_its_value():
    shown = yaml.safe_load(re.sub(r"^( *)# (\w+: )", r"\1\2", commented_config("loose"), flags=re.MULTILINE))
    assert shown == {"extends": "loose", **as_plain(load_config("loose"))}


def test_settings_carry_their_units():
    assert "# min_amplitude: 60.0  # p.e." in commented_config("std.yaml")
