"""Write a result folder, a few scenarios at a time."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stochcgen.base.arrays import Arrays
from stochcgen.base.files import remove
from stochcgen.case.case import Case
from stochcgen.results import layout


def encode_tables(case: Case, names: list[str], scenarios: list[Arrays]) -> Iterator[tuple[str, bytes]]:
    """Each table as a Parquet file. One whose columns the scenarios lack is empty."""
    batch = dict(zip(names, scenarios, strict=True))
    for table, columns in layout.TABLES.items():
        filled = len(getattr(case, table)) and f"{table}.{columns[0]}" in scenarios[0]
        sink = pa.BufferOutputStream()
        content = _long_form(case, table, batch) if filled else _schema(case, table).empty_table()
        pq.write_table(content, sink, compression="zstd", use_dictionary=["scenario", "step", "name"])
        yield table, sink.getvalue().to_pybytes()


def _schema(case: Case, table: str) -> pa.Schema:
    values = [(name, pa.int8() if name == "on" else pa.float64()) for name in layout.columns_of(case, table)]
    times = _times(case)
    labels = [("scenario", pa.string()), ("step", pa.int32()), ("name", pa.string())]
    return pa.schema([*labels, *values, *([] if times is None else [("time", times.type)])])


def _times(case: Case) -> pa.Array | None:
    """A study may have lengthened the case, beyond the steps whose times are known."""
    return pa.array(case.times) if len(case.times) == case.steps else None


def _long_form(case: Case, table: str, batch: dict[str, Arrays]) -> pa.Table:
    components = list(getattr(case, table).index)
    scenario, step, name = np.indices((len(batch), case.steps, len(components))).reshape(3, -1)
    columns = [pa.array(list(batch)).take(scenario), pa.array(step + 1), pa.array(components).take(name)]
    for key in layout.columns_of(case, table):
        values = np.concatenate([arrays[f"{table}.{key}"].T.ravel() for arrays in batch.values()])
        columns.append(pa.array(values, from_pandas=True))  # NaN becomes null
    if (times := _times(case)) is not None:
        columns.append(times.take(step))
    whole = pa.Table.from_arrays(columns, schema=_schema(case, table))
    return whole.filter(whole["value"].is_valid()) if table in layout.OWN_TABLES else whole


@contextlib.contextmanager
def publishing(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose entries then replace the result in `folder`.

    summary.json is what makes a result: it goes first and comes last, so a half-written folder never looks whole.
    """
    scratch = folder / layout.CHECKPOINT / "result"
    remove(scratch)
    scratch.mkdir(parents=True)
    try:
        yield scratch
        for path in filter(Path.is_file, [*scratch.iterdir(), *(scratch / layout.CASE).iterdir()]):
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        for name in (*layout.ENTRIES, layout.REPORT):
            remove(folder / name)
        for entry in sorted(scratch.iterdir(), key=lambda entry: entry.name == layout.SUMMARY):
            os.replace(entry, folder / entry.name)
    finally:
        remove(scratch)
