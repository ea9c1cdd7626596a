"""What an earlier run of a similar case hands on."""

from collections.abc import Sequence
from dataclasses import dataclass

from stochcgen.base.arrays import Array
from stochcgen.coupling.rules.caps import Cap


@dataclass(frozen=True)
class WarmStart:
    caps: Sequence[Cap] = ()
    on: Array | None = None  # [unit, step]
