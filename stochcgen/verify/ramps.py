"""The ramps of terminals and gas stores."""

from typing import NamedTuple

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.record import GAS_MW, Record, previous

_SAME_LIMIT_MW = 1e-6
_ROUND_OFF_MW = 0.01


class Reach(NamedTuple):
    """The flows that the ramps allow, from those of the step before. They are infinite where no ramp binds."""

    least_mw: Array
    most_mw: Array


def _reach(record: Record, table: str, flow_mw: Array, limit: Array, first_limit_mw: Array) -> Reach:
    """No ramp binds where `limit` falls, or in step 1 unless the initial flow is given and within its limit."""
    initial_mw = record.given(table, "initial_mw")
    binds = np.broadcast_to(limit >= previous(limit, 0.0) - _SAME_LIMIT_MW, flow_mw.shape).copy()
    binds[:, :, :1] = np.abs(initial_mw) <= first_limit_mw + _SAME_LIMIT_MW
    change_mw = np.where(binds, record.hours * record.given(table, "ramp_mw_per_h"), np.inf)
    before_mw = previous(flow_mw, np.nan_to_num(initial_mw))
    return Reach(before_mw - change_mw, before_mw + change_mw)


def terminal_reach(record: Record, limit_mw: Array) -> Reach:
    return _reach(record, "terminals", record["terminals", "mw"], limit_mw, limit_mw[:, :, :1])


def store_flow_mw(record: Record) -> Array:
    return record["gas_storage", "withdraw_mw"] - record["gas_storage", "inject_mw"]


def store_reach(record: Record) -> Reach:
    table = "gas_storage"
    was_injecting = record.given(table, "initial_mw") < 0
    rate_mw = np.where(was_injecting, record.given(table, "inject_max_mw"), record.given(table, "withdraw_max_mw"))
    share = record.shares(table)
    return _reach(record, table, store_flow_mw(record), share, rate_mw * share[:, :, :1])


def check_ramps(record: Record, terminal_limit_mw: Array) -> None:
    """A terminal may fall faster, and a store may stop faster. Both are paid for as a surplus."""
    too_high_mw = record["terminals", "mw"] - terminal_reach(record, terminal_limit_mw).most_mw
    record.at_most("mw rises faster than ramp_mw_per_h", "terminals", too_high_mw, GAS_MW, "MW")
    flow_mw, reach = store_flow_mw(record), store_reach(record)
    beyond_mw = np.maximum(flow_mw - np.maximum(reach.most_mw, 0), np.minimum(reach.least_mw, 0) - flow_mw)
    record.at_most("the flow changes faster than ramp_mw_per_h", "gas_storage", beyond_mw, GAS_MW, "MW")


def surplus_mw(record: Record) -> Array:
    """As [scenario, step]: what the terminals were forced to give and did not, and the stores' sudden stops."""
    flow_mw, reach = store_flow_mw(record), store_reach(record)
    stopped_mw = np.maximum(flow_mw - reach.most_mw, reach.least_mw - flow_mw)
    of_stores_mw = np.where(stopped_mw > _ROUND_OFF_MW, stopped_mw, 0.0).sum(axis=1)
    return record["terminals", "below_min_mw"].sum(axis=1) + of_stores_mw
