"""One line for whatever a format's library raises on a file that it cannot read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bamstream.errors import BamstreamError, InputError


@contextmanager
def reading(path: Path, form: str) -> Iterator[None]:
    """Name the file in any failure of the block.

    Every exception is caught: on a damaged file these libraries raise a dozen unrelated types.
    """
    try:
        yield
    except BamstreamError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
        cause = str(error)[:200] or type(error).__name__
        raise InputError(f"{path} is damaged or is not {form}: {cause}") from error
