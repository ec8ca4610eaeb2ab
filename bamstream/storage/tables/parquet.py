"""Tables as Parquet, with each column's unit in its field and the description in the schema."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bamstream.messages import Columns
from bamstream.storage.extras import require
from bamstream.storage.tables.schema import CHUNK_ROWS, Plan, Schema, Write, check_version, unit

FORM = "Parquet"

_TYPES = {"text": "string", "flag": "bool", "integer": "int64", "count": "int64", "real": "double"}
_GROUP_ROWS = 16_384


@contextmanager
def writer(file: BinaryIO, plan: Plan) -> Iterator[Write]:
    """Gather blocks into row groups. A missing value is null."""
    arrow, parquet = require("pyarrow", FORM), require("pyarrow.parquet", FORM)
    schema = plan.schema
    fields = [
        arrow.field(name, _TYPES[kind], metadata={"unit": unit(name)} if unit(name) else None)
        for name, kind in schema.kinds.items()
    ]
    layout = arrow.schema(fields, metadata={"bamstream": plan.about})
    repetitive = [name for name, kind in schema.kinds.items() if kind in ("text", "count")]
    pending: list[Any] = []

    def flush() -> None:
        output.write_table(arrow.Table.from_batches(pending, layout))
        pending.clear()

    def write(columns: Columns) -> None:
        arrays = [_to_arrow(arrow, columns[field.name]).cast(field.type) for field in fields]
        pending.append(arrow.record_batch(arrays, layout))
        if sum(map(len, pending)) >= _GROUP_ROWS:
            flush()

    with parquet.ParquetWriter(file, layout, use_dictionary=repetitive) as output:
        yield write
        if pending:
            flush()


def read(path: Path, schema: Schema, names: Sequence[str]) -> Iterator[Columns]:
    """The file's rows in chunks."""
    with path.open("rb") as file:
        table = require("pyarrow.parquet", FORM).ParquetFile(file)
        check_version(path, (table.schema_arrow.metadata or {}).get(b"bamstream"))
        present = schema.present(path, names, table.schema_arrow.names)
        for batch in table.iter_batches(CHUNK_ROWS, columns=present):
            yield {name: _to_numpy(batch[name], schema.kinds[name]) for name in present}


def _to_arrow(arrow: Any, column: Any) -> Any:
    missing = column == "" if column.dtype.kind == "U" else np.isnan(column)
    return arrow.array(column, mask=missing if missing.any() else None)


def _to_numpy(column: Any, kind: str) -> Any:
    if kind == "text":
        column = column.cast("string").fill_null("")
    values = column.to_numpy(zero_copy_only=False, writable=True)
    if values.dtype.kind == "M":
        return (values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return values
