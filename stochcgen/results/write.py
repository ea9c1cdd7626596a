"""Write a result folder, a few scenarios at a time."""

import contextlib
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stochcgen.arrays import Arrays
from stochcgen.case.case import Case
from stochcgen.files import remove
from stochcgen.results import layout

_BATCH_SCENARIOS = 32


def write_tables(folder: Path, case: Case, names: list[str], scenarios: Iterable[Arrays]) -> None:
    """A table whose columns the scenarios lack is written empty."""
    with contextlib.ExitStack() as stack:
        writers = {
            table: stack.enter_context(
                pq.ParquetWriter(folder / f"{table}.parquet", _schema(table), compression="zstd")
            )
            for table in layout.TABLES
        }
        pairs = zip(names, scenarios, strict=True)
        while batch := dict(itertools.islice(pairs, _BATCH_SCENARIOS)):
            for table, writer in writers.items():
                if len(getattr(case, table)) and f"{table}.{layout.TABLES[table][0]}" in next(iter(batch.values())):
                    writer.write_table(_long_form(case, table, batch))


def _schema(table: str) -> pa.Schema:
    values = [(name, pa.int8() if name == "on" else pa.float64()) for name in layout.TABLES[table]]
    return pa.schema([("scenario", pa.string()), ("step", pa.int32()), ("name", pa.string()), *values])


def _long_form(case: Case, table: str, batch: dict[str, Arrays]) -> pa.Table:
    components = list(getattr(case, table).index)
    scenario, step, name = np.indices((len(batch), case.steps, len(components))).reshape(3, -1)
    columns = [pa.array(list(batch)).take(scenario), pa.array(step + 1), pa.array(components).take(name)]
    for key in layout.TABLES[table]:
        values = np.concatenate([arrays[f"{table}.{key}"].T.ravel() for arrays in batch.values()])
        columns.append(pa.array(values, from_pandas=True))  # NaN becomes null
    return pa.Table.from_arrays(columns, schema=_schema(table))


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
        for path in scratch.rglob("*.*"):
            with path.open("rb") as file:
                os.fsync(file.fileno())
        for name in (*layout.ENTRIES, layout.REPORT):
            remove(folder / name)
        for name in reversed(layout.ENTRIES):
            os.replace(scratch / name, folder / name)
    finally:
        remove(scratch)
