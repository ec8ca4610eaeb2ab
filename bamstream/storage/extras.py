"""Optional packages, and what to install when one is missing."""

from importlib import import_module
from typing import Any

from bamstream.errors import ResourceError


def require(module: str, purpose: str, extra: str = "files") -> Any:
    """Import `module`, which `purpose` (such as "FITS") needs and `extra` brings."""
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("PIL", "pillow")
        raise ResourceError(
            f"{purpose} needs the package {package}: pip install 'bamstream[{extra}]'"
        ) from None
