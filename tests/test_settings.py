import pytest

from bamstream import BamstreamError, Settings
from bamstream.settings.load import load


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    config = tmp_path / "bam.toml"
    config.write_text("window = 30\nuas_per_px = 2.5\n")
    assert load(Settings, {}).window == 1000
    assert load(Settings, {}, config).window == 30
    monkeypatch.setenv("BAMSTREAM_WINDOW", "40")
    assert load(Settings, {}, config) == Settings(window=40, uas_per_px=2.5)
    assert load(Settings, {"window": "50"}, config).window == 50


@pytest.mark.parametrize("value", ["many", "3", "12.5", "nan", True])
def test_a_bad_value_names_where_it_was_set(value):
    with pytest.raises(BamstreamError, match=f"--window is {value!r}"):
        load(Settings, {"window": value})


def test_the_python_api_checks_values_too():
    with pytest.raises(BamstreamError, match="uas_per_px is inf"):
        Settings(uas_per_px=float("inf"))


def test_a_misspelt_key_gets_a_suggestion(tmp_path):
    config = tmp_path / "bam.toml"
    config.write_text("windw = 30\n")
    with pytest.raises(BamstreamError, match="did you mean 'window'"):
        load(Settings, {}, config)


def test_settings_show_only_what_was_changed():
    assert (
        repr(Settings(window=30, passes=1, period_px=25)) == "Settings(window=30, period_px=25.0)"
    )
