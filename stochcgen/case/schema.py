"""The tables of case format 1: each column's type, default, range and meaning.

docs/formats.md is checked against it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

FORMAT = 1

MAX_FILE_BYTES = 1 << 30
MAX_ROWS = 100_000
MAX_COLUMNS = 20_000
MAX_STEPS = 20_000
MAX_SCENARIO_ROWS = 5_000_000
MAX_MAGNITUDE = 1e12

MOTOR_EFFICIENCY = 0.95  # of an electric compressor whose `driver_efficiency` is blank


@dataclass(frozen=True)
class Column:
    """`default` fills a blank; `refers_to` is the table whose names the column holds.

    `revision` is the first of the model that heeds it. Only results/migrations.py reads that.
    """

    name: str
    meaning: str
    kind: Literal["text", "number", "flag", "numbers"] = "number"
    required: bool = False
    default: Any = None
    at_least: float = -math.inf
    above: float = -math.inf
    at_most: float = math.inf
    unlimited: bool = False
    refers_to: str | None = None
    revision: int = 1


def _link(name: str, table: str, meaning: str, required: bool = True) -> Column:
    return Column(name, meaning, "text", required, refers_to=table)


def _profile(name: str, meaning: str) -> Column:
    return Column(name, meaning, "text", refers_to="profiles")


def _size(name: str, meaning: str, unlimited: bool = False) -> Column:
    return Column(name, meaning, required=True, at_least=0, unlimited=unlimited)


def _positive(name: str, meaning: str) -> Column:
    return Column(name, meaning, required=True, above=0)


def _optional(name: str, meaning: str, default: float | None = None, unlimited: bool = False) -> Column:
    return Column(name, meaning, default=default, at_least=0, unlimited=unlimited)


def _share(name: str, meaning: str, default: float | None = None, required: bool = False) -> Column:
    return Column(name, meaning, required=required, default=default, above=0, at_most=1)


def _further(*columns: Column, revision: int = 3) -> tuple[Column, ...]:
    return tuple(replace(column, revision=revision) for column in columns)


_NAME = Column("name", "unique in its table", "text", required=True)
_PLACE = (Column("x", "position in drawings"), Column("y", "position in drawings"))
_BUS = _link("bus", "buses", "where it is connected")
_NODE = _link("node", "gas_nodes", "where it is connected")
_MULTIPLIER = _link("profile", "profiles", "multiplies `mw` step by step", required=False)
_FINAL = _optional("final_mwh", "the least level after the last step; blank is `initial_mwh`")


_OUTAGES = _further(
    Column("outage_rate", "the share of the time that drawn outages last", default=0.0, at_least=0, at_most=0.99),
    Column("repair_h", "their mean length", default=24.0, above=0),
    _profile("outage_profile", "multiplies the chance of failing step by step"),
    revision=4,
)


_LINK_OUTAGES = _further(*_OUTAGES, revision=6)
_MOST_FLOW = _optional("max_mw", "greatest flow, either way", math.inf, unlimited=True)
_STATION_LIMITS = _further(
    _optional("inlet_min_bar", "least pressure at its upstream end while gas flows", 0.0),
    _optional("outlet_max_bar", "greatest pressure at its downstream end while gas flows", math.inf, unlimited=True),
    _MOST_FLOW,
    revision=6,
)
_ONE_WAY = Column("one_way", "whether gas may flow only from `from` to `to`", "flag", default=False)


def _ends(table: str) -> tuple[Column, Column]:
    return _link("from", table, "flow counts as positive from here"), _link("to", table, "the other end")


FAILING_POWER = ("units", "lines", "interconnectors")
FAILING_GAS = ("pipes", "valves", "compressors", "terminals", "gas_storage")
FAILING = (*FAILING_POWER, *FAILING_GAS)

TABLES: dict[str, tuple[Column, ...]] = {
    "buses": (_NAME, *_PLACE, *_further(Column("zone", "for reserve products", "text"))),
    "lines": (
        _NAME,
        *_ends("buses"),
        _size("capacity_mw", "limit in either direction; `inf` for none", unlimited=True),
        Column("reactance_pu", "not zero; blank makes the line controllable"),
        Column(
            "reverse_capacity_mw",
            "limit from `to` to `from`; blank is `capacity_mw`",
            at_least=0,
            unlimited=True,
        ),
        *_further(
            Column("contingency", "whether the other lines must withstand its loss", "flag", default=False),
            _optional("emergency_capacity_mw", "limit after such a loss; blank is the normal limit", unlimited=True),
        ),
        *_LINK_OUTAGES,
    ),
    "units": (
        _NAME,
        _BUS,
        Column("technology", "`coal`, `ccgt` and `ocgt` bring defaults; any other word is a label", "text", True),
        _size("p_max_mw", "greatest output"),
        _optional("p_min_mw", "least output while running", 0.0),
        _link("gas_node", "gas_nodes", "where it draws gas; blank for other fuels", required=False),
        Column("fuel_price", "per MWh of fuel; blank is the spot price with a `gas_node`, else 0"),
        Column("variable_cost", "per MWh of output", default=0.0),
        Column("committable", "whether it switches on and off", "flag", default=False),
        Column("fast_start", "whether its on/off state may wait for the wind", "flag", default=False),
        _share("efficiency_min", "at `p_min_mw`; with a `gas_node`, blank is `efficiency_max`", 1.0),
        _share("efficiency_max", "at `p_max_mw`; with a `gas_node`, blank is `efficiency_min`, and one is needed", 1.0),
        _optional("min_up_h", "least running time after a start", 0.0),
        _optional("min_down_h", "least rest after a stop", 0.0),
        _optional("cool_down_h", "hours off after which a start gets no dearer", math.inf, unlimited=True),
        _optional("ramp_up_mw_per_h", "between two running steps", math.inf, unlimited=True),
        _optional("ramp_down_mw_per_h", "between two running steps", math.inf, unlimited=True),
        Column("startup_costs", "after 1, 2, … hours off; never falling", "numbers", default=(0.0,), at_least=0),
        _optional("shutdown_cost", "per stop", 0.0),
        Column("initial_h", "hours on (+) or off (−) before step 1; blank leaves step 1 free"),
        _optional("initial_mw", "output just before step 1"),
        Column("must_run", "a committable unit that is on in every step", "flag", default=False),
        _optional("startup_limit_mw", "greatest output in the step of a start; blank follows the ramp"),
        _optional("shutdown_limit_mw", "greatest output in the step before a stop; blank follows the ramp"),
        Column("cost_curve_mw", "rising outputs, from `p_min_mw` to `p_max_mw`", "numbers", default=(), at_least=0),
        Column("cost_curve_per_h", "the running cost at each of them; convex", "numbers", default=()),
        _profile("max_profile", "available share of `p_max_mw`, 0 to 1"),
        _profile("fuel_price_profile", "multiplies `fuel_price` step by step"),
        *_further(
            Column("co2_t_per_mwh", "tonnes emitted per MWh of fuel; negative where more is captured", default=0.0),
            _optional("backup_fuel_price", "per MWh of fuel from its tank; makes a gas-fired unit dual-fuel"),
            _optional("backup_fuel_mwh", "what the tank holds", math.inf, unlimited=True),
        ),
        *_OUTAGES,
    ),
    "pumped_storage": (
        _NAME,
        _BUS,
        _size("p_max_mw", "greatest output"),
        _size("pump_max_mw", "greatest pumping"),
        _size("energy_max_mwh", "size of the reservoir"),
        _share("efficiency", "of pumping or charging; the round trip, if `discharge_efficiency` is 1", required=True),
        _size("initial_mwh", "level before step 1"),
        _FINAL,
        Column("simultaneous", "whether it may pump and generate in one step", "flag", default=False),
        *_further(
            _optional("inflow_mw", "natural inflow to the reservoir", 0.0),
            _profile("inflow_profile", "multiplies `inflow_mw` step by step"),
            _share("discharge_efficiency", "output over what it takes from the reservoir", 1.0),
            Column("standing_loss_per_h", "share of the level lost each hour", default=0.0, at_least=0, at_most=1),
            _optional("energy_min_mwh", "least level", 0.0),
            Column("variable_cost", "per MWh of output", default=0.0),
        ),
    ),
    "reserves": (
        _NAME,
        Column("direction", "`up` or `down`", "text", required=True),
        _size("mw", "what must be held"),
        _MULTIPLIER,
        Column("zone", "of the buses that may provide it; blank is every bus", "text"),
        Column("response_minutes", "in which a unit must ramp to it", default=math.inf, above=0, unlimited=True),
        _optional("shortfall_cost", "per MW and hour; blank is `power.reserve_shortfall_cost`"),
    ),
    "wind_farms": (
        _NAME,
        _BUS,
        _size("capacity_mw", "installed capacity"),
        _link("profile", "profiles", "available share of the capacity, 0 to 1"),
        _link("min_profile", "profiles", "share that must be taken, as far as it is available", required=False),
        *_further(Column("variable_cost", "per MWh used; may be negative", default=0.0)),
    ),
    "loads": (
        _NAME,
        _BUS,
        Column("mw", "demand; negative for a fixed infeed", required=True),
        _MULTIPLIER,
        *_further(_optional("unserved_cost", "per MWh that is cut; makes it interruptible"), revision=6),
    ),
    "interconnectors": (
        _NAME,
        _BUS,
        _size("import_max_mw", "greatest import"),
        _size("export_max_mw", "greatest export"),
        Column("price", "per MWh, paid for imports and earned by exports", required=True),
        _profile("price_profile", "multiplies `price` step by step"),
        *_LINK_OUTAGES,
    ),
    "gas_nodes": (
        _NAME,
        _size("p_min_bar", "least pressure, absolute"),
        _positive("p_max_bar", "greatest pressure, absolute"),
        Column("initial_bar", "pressure before step 1; blank comes from a steady state", above=0),
        *_PLACE,
        *_further(Column("height_m", "above any one level", default=0.0, at_least=-11_000, at_most=9000), revision=4),
    ),
    "pipes": (
        _NAME,
        *_ends("gas_nodes"),
        _positive("length_km", "length"),
        _positive("diameter_m", "inner diameter"),
        Column("friction", "Darcy friction factor; blank follows from `roughness_mm`", above=0),
        Column(
            "initial_joint_bar",
            "the pressures between its segments before step 1; blank is a steady flow's",
            "numbers",
            default=(),
            above=0,
        ),
        *_further(
            Column("roughness_mm", "of its wall", above=0),
            Column(
                "segment_count",
                "the least count of equal segments; blank is 1, or what the fine grid needs",
                at_least=1,
            ),
            revision=4,
        ),
        *_further(
            _optional(
                "reference_linepack_mwh",
                "what the end condition and the cost of linepack count from; blank is what it holds before step 1",
            ),
            revision=5,
        ),
        *_further(
            _MOST_FLOW,
            _ONE_WAY,
            Column(
                "initial_shut_bar",
                "the pressures inside its two ends, if it is out just before step 1; blank is those of its nodes",
                "numbers",
                default=(),
                above=0,
            ),
            revision=6,
        ),
        *_LINK_OUTAGES,
    ),
    "compressors": (
        _NAME,
        *_ends("gas_nodes"),
        _positive("ratio_max", "greatest outlet over inlet pressure"),
        _optional("ratio_min", "least ratio; below 1 it regulates too", 1.0),
        _optional("power_max_mw", "greatest shaft power", math.inf, unlimited=True),
        _share("efficiency", "of the compression", 0.8),
        _share(
            "driver_efficiency", f"shaft power over fuel or electricity; blank is {MOTOR_EFFICIENCY} with a `bus`", 0.35
        ),
        *_further(_link("bus", "buses", "makes it electric, with its power drawn there", required=False), revision=4),
        *_STATION_LIMITS,
        *_OUTAGES,
    ),
    "valves": (
        _NAME,
        *_ends("gas_nodes"),
        _ONE_WAY,
        *_STATION_LIMITS,
        *_LINK_OUTAGES,
    ),
    "terminals": (
        _NAME,
        _NODE,
        _size("max_mw", "greatest supply; `inf` for none", unlimited=True),
        Column("price", "per MWh", required=True),
        _optional("min_mw", "least supply", 0.0),
        _profile("max_profile", "multiplies `max_mw` step by step, and lowers `min_mw` to that"),
        _profile("price_profile", "multiplies `price` step by step"),
        *_further(
            _optional("up_cost", "per MWh above the nomination; this or the next makes it nominated"),
            _optional("down_cost", "per MWh below the nomination"),
            _optional("up_max_mw", "the most above it", math.inf, unlimited=True),
            _optional("down_max_mw", "the most below it", math.inf, unlimited=True),
            _profile("nomination_profile", "the MW that are nominated already; blank leaves them to be chosen"),
            revision=4,
        ),
        *_further(
            _optional("ramp_mw_per_h", "of its supply, between two steps", math.inf, unlimited=True),
            _optional("initial_mw", "supply just before step 1; blank leaves step 1 without a ramp"),
            revision=6,
        ),
        *_OUTAGES,
    ),
    "gas_storage": (
        _NAME,
        _NODE,
        _size("capacity_mwh", "working gas"),
        _size("initial_mwh", "level before step 1"),
        _size("inject_max_mw", "greatest injection"),
        _size("withdraw_max_mw", "greatest withdrawal"),
        _FINAL,
        _optional("inject_cost", "per MWh", 0.0),
        _optional("withdraw_cost", "per MWh", 0.0),
        *_further(
            _optional("inflow_mw", "what arrives from outside the network, such as cargoes of LNG", 0.0),
            _profile("inflow_profile", "multiplies `inflow_mw` step by step"),
            Column("inflow_price", "per MWh of the inflow that is taken in", default=0.0),
            _optional("ramp_mw_per_h", "of withdrawal less injection, between two steps", math.inf, unlimited=True),
            Column("initial_mw", "withdrawal less injection just before step 1; blank leaves step 1 without a ramp"),
            revision=6,
        ),
        *_OUTAGES,
    ),
    "gas_loads": (
        _NAME,
        _NODE,
        _size("mw", "demand other than for power"),
        _MULTIPLIER,
        *_further(_optional("unserved_cost", "per MWh that is cut; makes it interruptible"), revision=4),
    ),
    "power_to_gas": (
        _NAME,
        _BUS,
        _link("node", "gas_nodes", "where it injects"),
        _size("p_max_mw", "greatest draw of electricity"),
        _share("efficiency", "gas injected over electricity drawn", required=True),
        Column("variable_cost", "per MWh drawn", default=0.0),
    ),
    "constraints": (
        _NAME,
        Column("min", "the least that the sum of its terms may be"),
        Column("max", "the most that it may be"),
        _link("profile", "profiles", "multiplies `min` and `max` step by step", required=False),
        Column("window_h", "the sum is over each window of so many hours; blank is each step alone", above=0),
        _optional("penalty", "per unit of breach, and in a step per hour; blank makes it hard"),
        _optional("elapsed_h", "hours of the first window that lie before step 1"),
        Column("used", "what those hours added to its sum"),
    ),
    "constraint_terms": (
        _link("constraint", "constraints", "whose sum it is part of"),
        Column("quantity", "`TABLE.COLUMN` of a result, `units.start` or `units.co2_t_per_h`", "text", required=True),
        Column("name", "of the component, in that table", "text", required=True),
        Column("coefficient", "multiplies the quantity", default=1.0),
    ),
    "outages": (
        Column("scenario", "in which it happens", "text", required=True),
        Column("table", "one of " + ", ".join(f"`{table}`" for table in FAILING), "text", required=True),
        Column("name", "of the component, in that table", "text", required=True),
        Column("from_step", "the first step of the outage", required=True, at_least=1),
        Column("to_step", "its last step", required=True, at_least=1),
        Column("share", "of its capacity that is left", default=0.0, at_least=0, at_most=1),
    ),
}

STEP = Column("step", "1 … T", required=True, at_least=1, at_most=MAX_STEPS)
SCENARIO_KEYS = (
    Column("scenario", "its name", "text", required=True),
    Column("probability", "the same in all its rows", required=True, above=0, at_most=100),
    STEP,
)
ALL_TABLES = ("profiles", "scenarios", *TABLES)
REQUIRED_TABLES = ("buses", "units", "profiles")
GAS_TABLES = ("gas_nodes", "pipes", "compressors", "valves", "terminals", "gas_storage", "gas_loads")
ACTUALS = "actuals"
# The columns whose profiles may differ between scenarios.
UNCERTAIN_LINKS = (
    ("wind_farms", "profile"),
    ("loads", "profile"),
    ("gas_loads", "profile"),
    ("terminals", "max_profile"),
    ("pumped_storage", "inflow_profile"),
    ("gas_storage", "inflow_profile"),
    *((table, "outage_profile") for table in FAILING),
)
COMPONENTS = {name: name.removesuffix("s").replace("_", " ") for name in TABLES} | {
    "buses": "bus",
    "pumped_storage": "store",
    "gas_storage": "store",
    "power_to_gas": "power-to-gas plant",
}


def row_limit(table: str) -> int:
    return {
        "profiles": MAX_STEPS,
        ACTUALS: MAX_STEPS,
        "scenarios": MAX_SCENARIO_ROWS,
        "outages": MAX_SCENARIO_ROWS,
    }.get(table, MAX_ROWS)


def titles_of(table: str) -> list[str]:
    """The headers by which a table's header row is known."""
    return [column.name for column in TABLES.get(table, SCENARIO_KEYS if table == "scenarios" else (STEP,))]


def _thermal(efficiency: tuple[float, float], hours: tuple[float, float, float], ramp: float) -> dict[str, Any]:
    return {
        "committable": True,
        **dict(zip(("efficiency_min", "efficiency_max"), efficiency, strict=True)),
        **dict(zip(("min_up_h", "min_down_h", "cool_down_h"), hours, strict=True)),
        "ramp_up_mw_per_h": ramp,
        "ramp_down_mw_per_h": ramp,
        "shutdown_cost": 1000.0,
        "startup_costs": (1334.0, 2748.0, 3868.0, 4598.0, 5167.0, 5475.0, 5575.0, 5644.0, 5738.0, 5820.0),
    }


# From Qadrdan's stochastic CGEN model of Great Britain.
TECHNOLOGIES: dict[str, dict[str, Any]] = {
    "coal": _thermal((0.35, 0.45), (8, 4, 8), 200.0),
    "ccgt": _thermal((0.50, 0.60), (4, 4, 4), 250.0),
    "ocgt": _thermal((0.30, 0.40), (1, 1, 2), 300.0) | {"fast_start": True},
}
