"""Text files as editors and spreadsheets save them."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from bamstream.errors import SettingsError


def read_toml(path: Path) -> dict[str, Any]:
    """Read a settings or scenario file."""
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
