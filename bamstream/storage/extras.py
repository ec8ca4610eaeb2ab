"""Optional packages, and what to install when one is missing."""

import os
import re
import shlex
import shutil
import sys
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bamstream.errors import ResourceError

_CLONE = Path(__file__).parents[2]


def require(module: str, purpose: str, extra: str = "files") -> Any:
    """Import `module`, which `purpose` (such as "FITS") needs and `extra` brings."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("PIL", "pillow")
        raise ResourceError(
            f"{purpose} needs the package {package}: {install_command(extra)}"
        ) from None


def install_command(extra: str) -> str:
    """A command that adds an extra to the environment that is running, whatever made it."""
    environment, python = Path(sys.prefix), sys.executable
    install = ["install", *_requirements(extra)]
    if (environment / "pipx_metadata.json").exists():
        return _line("pipx", "runpip", environment.name, *install)
    if find_spec("pip"):
        return _line(python, "-m", "pip", *install)
    if shutil.which("uv"):
        return _line("uv", "pip", *install, "--python", python)
    return f"{_line(python, '-m', 'ensurepip')} && {_line(python, '-m', 'pip', *install)}"


def _requirements(extra: str) -> list[str]:
    """The clone that is running, or else the extra's own packages.

    bamstream is in no index. The wheel or folder that it came from may be gone, and a URL may
    hold another version by now, so an installed copy names none of those.
    """
    if (_CLONE / "pyproject.toml").is_file() and _CLONE.name != "site-packages":
        return ["-e", f"{_CLONE}[{extra}]"]
    marker = re.compile(rf"; *extra *== *['\"]{extra}['\"]")
    declared = metadata.requires("bamstream") or []
    return [marker.sub("", line) for line in declared if marker.search(line)]


def _line(*words: str) -> str:
    if os.name == "nt":  # Its shells know only double quotes, and take > for a redirection.
        return " ".join(f'"{word}"' if re.search(r"[ <>&]", word) else word for word in words)
    return shlex.join(words)
