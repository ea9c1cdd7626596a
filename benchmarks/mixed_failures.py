"""The mixed cases with failures of every kind: each is solved, evaluated and verified, in this one process."""

import pandas as pd

from benchmarks.mixed import SEEDS, tables_of
from tests.support.mixed import solved_and_evaluated


def run(seeds: range = SEEDS) -> dict[str, pd.DataFrame]:
    return tables_of(f"mixed_failures_{seeds[0]}_{seeds[-1]}", seeds, solved_and_evaluated)
