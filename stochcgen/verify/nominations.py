"""Terminals that are nominated a day ahead."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.verify.record import GAS_MW, Record

_TABLE = "terminals"


def check_nominations(record: Record, most_mw: Array) -> None:
    """`most_mw` is what each terminal could give in each scenario."""
    if not (chosen := record.case.nominated[:, None]).any():
        return
    terminals, nominated = record.case.terminals, np.where(chosen, record[_TABLE, "nominated_mw"], 0)
    record.at_most("nominated_mw is not a number", _TABLE, 1.0 - np.isfinite(nominated), 0, "values")
    given, held = (
        terminals["nomination_profile"].notna().to_numpy()[:, None],
        record.profiles(terminals["nomination_profile"]),
    )
    top = record.given(_TABLE, "max_mw") * record.profiles(terminals["max_profile"])
    least, most = np.where(given, held, np.minimum(record.given(_TABLE, "min_mw"), top)), np.where(given, held, top)
    beyond = chosen * np.maximum(least - nominated, np.nan_to_num(nominated - most, neginf=0))
    record.at_most("the nomination lies outside its limits", _TABLE, beyond, GAS_MW, "MW")
    if record.mode != "perfect":
        record.equal("the nomination differs between scenarios", _TABLE, nominated - nominated[0], GAS_MW, "MW")
    change = chosen * (record[_TABLE, "mw"] - np.minimum(nominated, most_mw))
    for way, sign in (("up", 1), ("down", -1)):
        stated = record[_TABLE, f"{way}_mw"] - np.maximum(sign * change, 0)
        record.equal(f"{way}_mw is not the change from the nomination", _TABLE, stated, GAS_MW, "MW")
    record.within(_TABLE, "up_mw", 0, record.given(_TABLE, "up_max_mw"), GAS_MW, "MW")
    most_down = record.given(_TABLE, "down_max_mw") + record[_TABLE, "below_min_mw"]
    record.within(_TABLE, "down_mw", 0, most_down, GAS_MW, "MW")


def least_nominated_mw(record: Record, most_mw: Array) -> Array:
    """The supply that each terminal's nomination forces in."""
    if not record.case.nominated.any():
        return np.zeros(most_mw.shape)
    least = np.minimum(record[_TABLE, "nominated_mw"], most_mw) - record.given(_TABLE, "down_max_mw")
    return np.where(record.case.nominated[:, None], least, 0.0)


def renomination_per_h(record: Record) -> Array:
    if not record.case.nominated.any():
        return 0 * record[_TABLE, "mw"]
    up, down = (
        np.nan_to_num(record.given(_TABLE, f"{way}_cost")) * record[_TABLE, f"{way}_mw"] for way in ("up", "down")
    )
    return up + down
