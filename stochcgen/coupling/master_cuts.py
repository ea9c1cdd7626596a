"""The master's instance: the scenarios, with the cuts and the offtake caps that the outer loop has gathered."""

import contextlib
from collections.abc import Callable

from stochcgen.base.errors import Interrupted
from stochcgen.coupling.state import State
from stochcgen.linking.linear_gas import GasCut, LocalCut, ValidCut
from stochcgen.parallel.store import Store
from stochcgen.power.model.instance import Instance


def no_cuts() -> list[str]:
    return []


class MasterCuts:
    """`early_valid_cuts` waits for any that are being found in the background, and gives their keys."""

    def __init__(self, base: Instance, state: State, store: Store) -> None:
        self.early_valid_cuts: Callable[[], list[str]] = no_cuts
        self._base = base
        self._state = state
        self._store = store
        self._read: dict[str, GasCut] = {}

    def for_commitment(self) -> Instance:
        """With every cut and cap."""
        state = self._state
        cuts = self._cuts(ValidCut, state.valid_cuts) + self._cuts(LocalCut, state.local_cuts)
        instance = self._base.with_gas_cuts(cuts)
        if not state.offtake_caps:
            return instance
        draw_mw, feed_mw = self._store.get(state.offtake_caps)["mw"]
        return instance.with_offtake_caps(draw_mw, feed_mw)

    def for_bound(self) -> Instance:
        """With the valid cuts alone."""
        state = self._state
        with contextlib.suppress(Interrupted):
            state.valid_cuts = list(dict.fromkeys(self.early_valid_cuts() + state.valid_cuts))
        return self._base.with_gas_cuts(self._cuts(ValidCut, state.valid_cuts))

    def _cuts(self, kind: type[GasCut], keys: list[str]) -> list[GasCut]:
        for key in keys:
            if key not in self._read:
                self._read[key] = kind.from_arrays(key, self._store.get(key))
        return [self._read[key] for key in keys]
