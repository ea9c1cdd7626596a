"""Imported pandapipes networks beside pandapipes' own solutions: those that it bundles, and 30 seeded ones."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

SEEDS = range(30)


def _row(name: str, net: Any) -> dict[str, Any]:
    from tests.importers.pandapipes_networks import compared

    with tempfile.TemporaryDirectory() as folder:
        comparison = compared(net, Path(folder), cost_gap=1)  # the pressures do not wait for a bound on the cost
    return {
        "network": name,
        "junctions": len(net.junction),
        "status": comparison.status,
        "unserved MWh": comparison.unserved_mwh,
        "greatest drop, bar": comparison.drop_bar,
        "greatest error, % of that": 100 * comparison.error_bar / comparison.drop_bar,
    }


def run() -> dict[str, pd.DataFrame]:
    """Needs `pip install ".[pandapipes]"`."""
    from pandapipes import networks

    from tests.importers.pandapipes_networks import seeded_network

    bundled = [name for name in dir(networks) if name.startswith("gas_") and callable(getattr(networks, name))]
    rows = [_row(name, getattr(networks, name)()) for name in [*bundled, "schutterwald_gas"]]
    rows += [_row(f"seed {seed}", seeded_network(seed)) for seed in SEEDS]
    return {"pandapipes_peer": pd.DataFrame(rows)}
