"""Walk PyPSA's own attribute tables, and name whatever is set and not carried over."""

import re
from typing import Any

from stochcgen.importers.common import Notes, listing

_BRANCH = "x r s_nom s_nom_extendable s_max_pu num_parallel"
_READ = {
    "buses": "v_nom x y",
    "loads": "p_set sign",
    "generators": "p_nom p_nom_extendable p_min_pu p_max_pu p_set p_init sign marginal_cost efficiency committable "
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before down_time_before "
    "ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down e_sum_min e_sum_max",
    "global_constraints": "carrier_attribute sense constant",
    "storage_units": "p_nom p_nom_extendable p_min_pu p_max_pu max_hours efficiency_store efficiency_dispatch "
    "state_of_charge_initial cyclic_state_of_charge inflow standing_loss marginal_cost",
    "links": "p_nom p_nom_extendable p_min_pu p_max_pu efficiency",
    "lines": _BRANCH,
    "transformers": f"{_BRANCH} tap_ratio tap_side tap_position",
}
# Labels, what only an AC power flow reads, and what only bears on investment.
_INERT = (
    "name bus type carrier active unit location length terrain_factor weight control q_set g b v_mag_pu_set "
    "v_mag_pu_min v_mag_pu_max build_year lifetime capital_cost overnight_cost discount_rate fom_cost p_nom_min "
    "p_nom_max s_nom_min s_nom_max state_of_charge_initial_per_period cyclic_state_of_charge_per_period"
)
_INERT_KINDS = ("carriers", "line_types", "transformer_types", "sub_networks", "shapes")


def note_omissions(network: Any, notes: Notes) -> None:
    """Also fixes the sizes of what is extendable."""
    for component in network.components:
        kind, static = component.list_name, component.static
        if kind in _INERT_KINDS:
            continue
        if kind not in _READ:
            notes.left_out(kind.replace("_", " "), static.index)
            continue
        if "active" in static:
            notes.left_out(f"inactive {kind}", static.index[~static["active"]])
        inputs = component.defaults[component.defaults["status"].str.startswith("Input")]
        for name in inputs.index.intersection(static.columns).difference([*_READ[kind].split(), *_INERT.split()]):
            if not re.fullmatch(r"(bus|efficiency)\d+", name):
                notes.left_out(f"{name} of {kind}", _off_default(component, name, inputs.at[name, "default"]))
        for name in set(component.dynamic) - set(component.defaults.index):  # of a later PyPSA, or the user's own
            if not name.endswith("_opt"):
                notes.left_out(f"the series {name} of {kind}", component.dynamic[name].columns)
        for size in (size for size in ("p_nom", "s_nom") if f"{size}_extendable" in static):
            if len(extendable := static.index[static[f"{size}_extendable"]]):
                optimised = static[f"{size}_opt"].any()
                if optimised:
                    static.loc[extendable, size] = static.loc[extendable, f"{size}_opt"]
                notes.approximated(
                    f"extendable {kind} are fixed at {size}{'_opt' * int(optimised)}, without capital "
                    f"costs ({listing(extendable)})"
                )
    notes.left_out(
        "the energy carriers of buses", network.buses.index[~network.buses["carrier"].isin(["AC", "DC", ""])]
    )


def _off_default(component: Any, name: str, default: Any) -> list[str]:
    tables = [component.static[[name]].T, *([component.dynamic[name]] if name in component.dynamic else [])]
    return sorted({one for table in tables for one in table.columns[((table != default) & table.notna()).any()]})
