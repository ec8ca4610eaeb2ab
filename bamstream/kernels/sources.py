"""The source that a kernel's machine code depends on, as a key for its cache.

Numba looks only at the kernel's own file. But parts, constants and column numbers from other
modules are compiled into it too.
"""

import ast
import hashlib
import sys
from functools import cache
from pathlib import Path

_OWN_PACKAGE = __name__.partition(".")[0]
_DIGITS = 12  # of hexadecimal: no chance collision, and a file name that stays short


def digest(module: str) -> str:
    """Of a module and of all that it imports, however indirectly, from its package or ours."""
    packages, texts, waiting = {module.partition(".")[0], _OWN_PACKAGE}, {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in texts and name.partition(".")[0] in packages:
            texts[name], imported = _read(name)
            waiting += imported
    whole = b"\0".join(text for _, text in sorted(texts.items()))
    return hashlib.sha256(whole).hexdigest()[:_DIGITS]


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's text, and the names of the modules from which it takes anything."""
    path = _path(module)
    if path is None:
        return b"", []
    text, imported = path.read_bytes(), []
    for node in ast.walk(ast.parse(text)) if b"import" in text else ():
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".") + ["__init__"] * (path.stem == "__init__")
            above = package[: -node.level] if node.level else []
            source = ".".join(filter(None, [*above, node.module]))
            inner = (f"{source}.{alias.name}" for alias in node.names)
            imported += [name if _path(name) else source for name in inner]
    return text, imported


def _path(module: str) -> Path | None:
    package, *inner = module.split(".")
    if package != _OWN_PACKAGE and not inner:
        file = getattr(sys.modules.get(package), "__file__", None)
        return Path(file) if file and file.endswith(".py") and Path(file).is_file() else None
    for folder in getattr(sys.modules.get(package), "__path__", ()):
        stem = Path(folder, *inner)
        for path in (stem / "__init__.py", stem.with_suffix(".py")):
            if path.is_file():
                return path
    return None
