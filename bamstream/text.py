"""Text files as editors and spreadsheets save them."""

import codecs
import io
import re
import tomllib
from pathlib import Path
from typing import IO, Any, TextIO

from bamstream.errors import SettingsError

# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_SAMPLE_BYTES = 4096
_AS_WESTERN = "bamstream-cp1252"

_QUOTED_VALUE = re.compile(r'^([\w \t.-]+=[ \t]*)"([^"\n]*\\[^"\n]*)"([ \t]*(?:#.*)?)$', re.M)
_PASTED_SPACE = re.compile(r"^[\w \xa0.-]+=[ \xa0]*", re.M)
_MEANT_ESCAPE = re.compile(r"\\\\|\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}")


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WESTERN, _as_western)


def detect_encoding(start: bytes) -> str:
    """The Unicode encoding that a file's first bytes show, with or without a byte-order mark."""
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def as_text(file: IO[bytes], encoding: str | None = None) -> TextIO:
    """Decode a seekable file, whatever its line ends.

    Without `encoding`, bytes that are not Unicode are read as Windows-1252. Digits and separators
    are the same in every code page, so only the letters of a title or a label can come out wrong.
    """
    start = file.read(_SAMPLE_BYTES)
    file.seek(0)
    return io.TextIOWrapper(file, encoding or detect_encoding(start), _AS_WESTERN)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a settings or scenario file."""
    try:
        raw = path.read_bytes()
        text = raw.decode(detect_encoding(raw), "replace")
        text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a\0").replace("\ufeff", "")
        text = _PASTED_SPACE.sub(lambda key: key[0].replace("\xa0", " "), text)
        content = tomllib.loads(_QUOTED_VALUE.sub(_keep_backslashes, text))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    for key, value in content.items():
        # A comment may be in any code page, but a guessed letter in a value names another file.
        if "\ufffd" in repr(value):
            raise SettingsError(
                f"{key} in {path} has letters in an unknown code page: save the file as UTF-8"
            )
    return content


def _keep_backslashes(line: re.Match[str]) -> str:
    r"""Read "C:\new\table.npy" as the path it is: no setting holds a tab or a line break."""
    key, value, comment = line.groups()
    if "\\" not in _MEANT_ESCAPE.sub("", value):
        return line[0]
    escaped = value.replace("\\", "\\\\")
    return f'{key}"{escaped}"{comment}'
