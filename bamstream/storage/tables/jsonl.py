"""Tables as JSON Lines: one object a row."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TextIO

from pydantic_core import from_json

from bamstream.errors import InputError
from bamstream.messages import Columns, Message
from bamstream.storage.tables.lines import json_block
from bamstream.storage.tables.schema import CHUNK_ROWS, Plan, Schema, Write
from bamstream.text import as_text

FORM = "JSON Lines"


@contextmanager
def writer(file: BinaryIO, plan: Plan) -> Iterator[Write]:
    """Write each block as it comes. Every line is a row, so there is no room for a description."""
    yield lambda columns: file.write(json_block(columns, plan.schema.kinds))


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The file's rows in chunks. In a log of several topics, those of other topics are skipped."""
    with path.open("rb") as file, as_text(file) as text:
        rows = _rows(path, text, schema.topic)
        while chunk := list(islice(rows, CHUNK_ROWS)):
            found = list(set().union(*chunk))
            yield schema.from_rows(chunk, schema.present(path, names, found))


def _rows(path: Path, text: TextIO, topic: str) -> Iterator[Message]:
    for number, line in enumerate(text, 1):
        if line.isspace():
            continue
        try:
            row = from_json(line)
        except ValueError:
            row = None
        if not isinstance(row, dict):
            raise InputError(f"{path}, line {number}: not a JSON object")
        if row.get("topic", topic).startswith(topic):
            yield row
