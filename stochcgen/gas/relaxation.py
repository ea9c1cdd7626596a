"""A convex relaxation of the gas model: its linear rows, and the convex hull of each nonlinear equation.

Within a zone gas moves freely. There the balances are added up, the links' equations are left out, and each pooled
variable is one column. Every state that obeys the model satisfies what is left.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochcgen.base.arrays import Array
from stochcgen.gas.hull import planes_of, planes_while_flowing
from stochcgen.gas.model import NO_NODE, GasModel
from stochcgen.gas.network import Ends
from stochcgen.linking.linear_gas import LinearGas, Planes


def relax(model: GasModel, zone: Array | None = None, limits: Array | None = None) -> LinearGas:
    """`zone` labels each node, and by default each is its own. `limits` are bounds that every real state keeps."""
    net = model.network
    columns = model.columns
    zone = np.arange(net.node_count) if zone is None else zone
    limits = np.array([columns.lower, columns.upper]) if limits is None else limits

    balances = _zone_balances(model, zone)
    kept_rows = _kept_rows(model, zone)
    rows = sparse.vstack([balances, model.matrix[kept_rows]], "csc")
    rows.eliminate_zeros()
    planes = _planes(model, zone, limits)

    # The model's columns that have the same label become one column of the LP, which takes after the first of them.
    stands_alone = _stands_alone(model, kept_rows, planes)
    weight = np.where(stands_alone, 1.0, columns.pool_weight)
    used = _used_columns(model, rows, planes)
    labels = _pool_labels(model, zone, stands_alone)
    _, first_used, pool_of_used = np.unique(labels[used], return_index=True, return_inverse=True)
    first = used[first_used]
    lp_column = np.full(len(labels), -1)
    lp_column[used] = pool_of_used

    transport_lower = np.where(columns.is_transport, limits[0], -np.inf)
    transport_upper = np.where(columns.is_transport, limits[1], np.inf)

    def declared_bounds(profile_values: Array, spread: Array | float) -> Array:
        lower, upper = model.bounds(profile_values, spread)
        return np.array([np.maximum(lower, transport_lower), np.minimum(upper, transport_upper)]) - columns.origin

    balanced = np.zeros(balances.shape[0])
    return LinearGas(
        cost=columns.cost[first] / weight[first],
        rows=sparse.csr_array(rows[:, first] @ sparse.diags_array(1 / weight[first])),
        row_lower=np.append(balanced, model.linear_rows.lower[kept_rows]),
        row_upper=np.append(balanced, model.linear_rows.upper[kept_rows]),
        pooling=sparse.csr_array((weight[used], (pool_of_used, used)), shape=(len(first), len(labels))),
        declared_bounds=declared_bounds,
        planes=[hulls._replace(columns=lp_column[hulls.columns]) for hulls in planes if hulls.columns.size],
        offtake=lp_column[model.index["offtake_mw"]],
        zone=zone,
        kept=kept_rows,
        drives=len(net.plant_nodes) + np.arange(net.case.electric.sum()),
        plants=len(net.plant_nodes),
    )


def _planes(model: GasModel, zone: Array, limits: Array) -> list[Planes]:
    """Those of the links that join two zones."""

    def between_zones(ends: Ends) -> Array:
        return np.flatnonzero(zone[ends[0]] != zone[ends[1]])

    origin = model.columns.origin
    planes = []
    for envelope in model.envelopes:
        planes += planes_of(envelope, between_zones(envelope.ends), limits, origin)
    for conditions in model.while_flowing:
        planes.append(planes_while_flowing(conditions, between_zones(conditions.ends), limits, origin))
    return planes


def _zone_balances(model: GasModel, zone: Array) -> Any:
    """The sum of the nodes' balances in each zone and step."""
    zone_by_node = sparse.eye_array(zone.max() + 1, format="csc")[:, zone]
    return sparse.kron(zone_by_node, sparse.eye_array(model.steps)) @ model.matrix[: model.balance.size]


def _kept_rows(model: GasModel, zone: Array) -> Array:
    """The rows other than the balances that still mean something with these zones."""
    rows = model.linear_rows
    inside_zone = (rows.link_from != NO_NODE) & (zone[rows.link_from] == zone[rows.link_to])
    is_whole_network = zone.max() == len(zone) - 1
    kept = rows.is_used & ~inside_zone & (is_whole_network | ~rows.needs_whole_network)
    return np.flatnonzero(kept)[model.balance.size :]


def _stands_alone(model: GasModel, kept_rows: Array, planes: list[Planes]) -> Array:
    """The columns that cannot be pooled: those not declared so, and those in any row about a link that is kept."""
    rows = model.linear_rows
    about_links = (rows.link_from != NO_NODE) | rows.needs_whole_network
    alone = model.columns.pool_node == NO_NODE
    alone[model.matrix[kept_rows[about_links[kept_rows]]].indices] = True
    for hulls in planes:
        alone[hulls.columns] = True
    return np.asarray(alone)


def _used_columns(model: GasModel, rows: Any, planes: list[Planes]) -> Array:
    """A column is left out if it is fixed at 0, or has neither a cost nor a row."""
    columns = model.columns
    in_some_row = np.diff(rows.indptr) > 0
    fixed_at_zero = (columns.lower == 0) & (columns.upper == 0)
    used = (in_some_row | (columns.cost != 0)) & ~fixed_at_zero
    used[model.index["offtake_mw"]] = True
    for hulls in planes:
        used[hulls.columns] = True
    return np.flatnonzero(used)


def _pool_labels(model: GasModel, zone: Array, stands_alone: Array) -> Array:
    """A number for each column, which is the same for the pooled ones of one block, zone and step."""
    column_count = len(stands_alone)
    labels = np.arange(column_count)
    for number, block in enumerate(model.index.values()):
        zone_and_step = zone[model.columns.pool_node[block]] * model.steps + np.arange(model.steps)
        pool_label = column_count + number * model.balance.size + zone_and_step
        labels[block] = np.where(stands_alone[block], block, pool_label)
    return labels
