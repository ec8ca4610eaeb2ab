import pytest

from bamstream import BamstreamError
from bamstream.text import read_toml

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_settings_are_read_as_windows_saves_them(tmp_path, encoding, end):
    text = f"# Réglages, µas{end}window = 30 # größer{end}"
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"window": 30}


@pytest.mark.parametrize(
    "typed, meant",
    [
        (r'"C:\Users\lab\flat.npy"', r"C:\Users\lab\flat.npy"),
        (r'"runs\new\template.npz" # valid TOML', r"runs\new\template.npz"),
        (r'"D:\data\"', "D:\\data\\"),
        (r'"\\server\share"', r"\\server\share"),
        (r'"C:\\new\\flat.npy"', r"C:\new\flat.npy"),
        (r"'C:\new'", r"C:\new"),
        (r'"\u00b5 \"a\""', 'µ "a"'),
    ],
)
def test_backslashes_in_a_path_are_kept(tmp_path, typed, meant):
    (tmp_path / "a.toml").write_text(f"flat_field = {typed}\n")
    assert read_toml(tmp_path / "a.toml") == {"flat_field": meant}


def test_spaces_pasted_from_a_web_page_are_spaces(tmp_path):
    (tmp_path / "a.toml").write_text("window\xa0=\xa030\n", "utf-8")
    assert read_toml(tmp_path / "a.toml") == {"window": 30}


def test_a_letter_in_an_unknown_code_page_is_not_guessed(tmp_path):
    (tmp_path / "a.toml").write_bytes('flat_field = "März.npy"'.encode("cp1252"))
    with pytest.raises(BamstreamError, match=r"flat_field in .* save the file as UTF-8"):
        read_toml(tmp_path / "a.toml")
