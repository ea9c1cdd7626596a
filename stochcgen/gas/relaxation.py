"""A convex relaxation of the gas model: its linear rows, and an envelope round each exact law.

Within a zone gas moves freely. There the balances are added up, the links' laws are left out, and each pooled variable
is one column. Every state that obeys the model satisfies what is left.
"""

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.gas.hull import planes_of
from stochcgen.gas.model import GasModel
from stochcgen.linking.linear_gas import LinearGas


def relax(model: GasModel, zone: Array | None = None, limits: Array | None = None) -> LinearGas:
    """`zone` labels each node, and by default each is its own. `limits` are bounds that every real state keeps."""
    facts, row_facts, net = model.facts, model.row_facts, model.network
    zone = np.arange(net.node_count) if zone is None else zone
    limits = np.array([facts["lower"], facts["upper"]]) if limits is None else limits
    start, end = (row_facts[name].astype(int) for name in ("from", "to"))
    wanted = (row_facts["used"] > 0) & ((row_facts["whole"] == 0) | (zone.max() == len(zone) - 1))
    kept = np.flatnonzero(((start < 0) | (zone[start] != zone[end])) & wanted)[model.balance.size :]
    adding = sparse.kron(sparse.eye_array(zone.max() + 1, format="csc")[:, zone], sparse.eye_array(model.steps))
    rows = sparse.vstack([adding @ model.matrix[: model.balance.size], model.matrix[kept]], "csc")
    rows.eliminate_zeros()
    sides = [np.append(np.zeros(adding.shape[0]), row_facts[name][kept]) for name in ("lower", "upper")]
    planes = [
        planes_of(one, np.flatnonzero(zone[one.ends[0]] != zone[one.ends[1]]), limits, facts["origin"])
        for one in model.envelopes
    ]

    # Columns with the same label are pooled. One in a kept law stands alone, and one in no row is left out.
    alone = facts["node"] < 0
    alone[
        np.concatenate(
            [
                model.matrix[kept[(start[kept] >= 0) | (row_facts["whole"][kept] > 0)]].indices,
                *(one.columns.ravel() for one in planes),
            ]
        )
    ] = True
    label, count = np.arange(len(alone)), len(alone)
    for number, columns in enumerate(model.index.values()):
        place = zone[facts["node"][columns].astype(int)] * model.steps + np.arange(model.steps)
        label[columns] = np.where(alone[columns], columns, count + number * model.balance.size + place)
    used = ((np.diff(rows.indptr) > 0) | (facts["cost"] != 0)) & ((facts["lower"] != 0) | (facts["upper"] != 0))
    used[np.concatenate([model.index["offtake_mw"].ravel(), *(one.columns.ravel() for one in planes)])] = True
    used = np.flatnonzero(used)
    _, first, own = np.unique(label[used], return_index=True, return_inverse=True)
    weight, first, column = np.where(alone, 1.0, facts["weight"]), used[first], np.full(count, -1)
    column[used] = own
    transport = facts["transport"] > 0
    least, most = np.where(transport, limits, [[-np.inf], [np.inf]])

    def declared_bounds(profile_values: Array, spread: Array | float) -> Array:
        lower, upper = model.bounds(profile_values, spread)
        return np.array([np.maximum(lower, least), np.minimum(upper, most)]) - facts["origin"]

    return LinearGas(
        cost=facts["cost"][first] / weight[first],
        rows=sparse.csr_array(rows[:, first] @ sparse.diags_array(1 / weight[first])),
        row_lower=sides[0],
        row_upper=sides[1],
        pooling=sparse.csr_array((weight[used], (own, used)), shape=(len(first), count)),
        declared_bounds=declared_bounds,
        planes=[one._replace(columns=column[one.columns]) for one in planes if one.columns.size],
        offtake=column[model.index["offtake_mw"]],
        zone=zone,
        kept=kept,
        drives=len(net.plant_nodes) + np.arange(net.case.electric.sum()),
        plants=len(net.plant_nodes),
    )
