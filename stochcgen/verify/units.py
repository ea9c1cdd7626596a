"""The units' limits, fuel and costs."""

import numpy as np

from stochcgen.base.arrays import Array
from stochcgen.case.durations import clock_hours
from stochcgen.verify.record import POWER_MW, Record, previous


class Units:
    """The units' states and limits, as arrays that broadcast to [scenario, unit, step]."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.table = record.case.filled("units")
        self.on, self.mw = record["units", "on"] > 0.5, record["units", "mw"]
        self.p_min, self.p_max = self.given("p_min_mw"), self.given("p_max_mw")
        self.committable = self.given("committable") > 0
        self.available = self.p_max * record.profiles(self.table["max_profile"])[0]
        self.least = np.where(self.committable, self.p_min, np.minimum(self.p_min, self.available))
        self.share = record.shares("units")  # a unit that a forced outage leaves unable to run is on in name only
        able = (self.share == 1) | ((self.share > 0) & (self.share * self.available >= self.p_min - 1e-9))
        self.running = self.on & able
        self.initial_h = self.hours("initial_h")
        self.up, self.down = (record.hours * self.given(f"ramp_{way}_mw_per_h") for way in ("up", "down"))
        self.start_limit, self.stop_limit = (
            np.where(np.isnan(limit), np.maximum(self.p_min, ramp), limit)
            for limit, ramp in ((self.given("startup_limit_mw"), self.up), (self.given("shutdown_limit_mw"), self.down))
        )
        initial_mw = np.where(self.initial_h < 0, 0.0, self.given("initial_mw"))
        self.mw_before = previous(self.mw, initial_mw)  # NaN where it is unknown, and then no ramp binds
        self.ran_before = previous(self.running, (self.initial_h > 0) | (initial_mw > 0))
        was_on = previous(self.on, np.where(np.isnan(self.initial_h), self.on[:, :, :1], self.initial_h > 0))
        self.starts, self.stops = self.committable & self.on & ~was_on, self.committable & was_on & ~self.on
        self.hours_held = self._hours_held()

    def given(self, name: str) -> Array:
        return np.asarray(self.table[name], dtype=float)[:, None]

    def hours(self, name: str) -> Array:
        given = self.given(name)
        return given if self.record.first_revision else np.array([clock_hours(h) for h in given[:, 0]])[:, None]

    def fuel_price(self) -> Array:
        own = self.record.case.units["fuel_price"].notna() | self.table["gas_node"].isna()
        price = np.where(own.to_numpy()[:, None], self.given("fuel_price"), self.record.spot_price())
        return price * self.record.profiles(self.table["fuel_price_profile"])[0]

    def _forced(self) -> tuple[Array, Array, Array]:
        """For a unit with no choice but to run: its least output before and in each step, and if it ran before."""
        level = np.nan_to_num(self.mw_before[0, :, :1])
        always = ~self.committable | (self.given("must_run") > 0)
        running, path = always | (self.initial_h > 0) | (level > 0), [level]
        ran = []
        for t in range(self.record.case.steps):
            most, least = self.available[:, [t]], self.least[:, [t]]
            ran.append(running)
            held = (self.initial_h > 0) & (self.hours("min_up_h") - 1e-6 > self.hours_held[0, :, [t]].T)
            running = (always | (running & (held | (level > self.stop_limit + 1e-9)))) & (most >= least - 1e-9)
            path.append(level := running * np.minimum(most, np.maximum(least, level - self.down)))
        return np.hstack(path[:-1]), np.hstack(path[1:]), np.hstack(ran)

    def _hours_held(self) -> Array:
        """How long the unit had been in its last state when each step began."""
        held = np.empty(self.on.shape)
        clock = np.broadcast_to(
            np.where(np.isnan(self.initial_h), np.inf, np.abs(self.initial_h))[:, 0], held.shape[:2]
        )
        step = self.record.hours if self.record.first_revision else clock_hours(self.record.hours)
        for t in range(self.record.case.steps):
            held[:, :, t] = clock
            clock = np.where(self.starts[:, :, t] | self.stops[:, :, t], 0.0, clock) + step
        return held

    def fuel(self, mw: Array) -> Array:
        span = self.p_max - self.p_min
        load = np.where(span > 0, np.clip((mw - self.p_min) / np.where(span > 0, span, 1), 0, 1), 1.0)
        return mw / ((1 - load) * self.given("efficiency_min") + load * self.given("efficiency_max"))

    def chord_fuel(self) -> Array:
        span = self.p_max - self.p_min
        load = (self.mw - self.running * self.p_min) / np.where(span > 0, span, 1)
        chord = (self.running - load) * self.fuel(self.p_min) + load * self.fuel(self.p_max)
        return np.where(self.least < self.p_min, self.fuel(self.mw), chord)

    def check(self) -> None:
        record, on, mw = self.record, self.on, self.mw

        def limit(rule: str, where: Array, excess: Array, tolerance: float = POWER_MW, unit: str = "MW") -> None:
            record.at_most(rule, "units", np.where(where & ~np.isnan(excess), excess, 0.0), tolerance, unit)

        # Where an outage contradicts what a unit is held to, the outage wins, by no more than it must.
        must_run, out = self.given("must_run") > 0, self.available < self.least - 1e-9
        before, after, had_to_run = self._forced()
        derated = (self.available < self.p_max).any(axis=1, keepdims=True)
        up = np.maximum(self.up, derated * ~self.committable * (after - before))
        down, stop_limit = (
            np.maximum(
                self.down,
                derated * np.append(had_to_run[:, 1:], ~out[:, -1:] & had_to_run[:, -1:], axis=1) * (before - after),
            ),
            np.maximum(self.stop_limit, out * before),
        )
        down = np.maximum(down, derated * ~self.committable * (before - after))
        record.equal("on is neither 0 nor 1", "units", record["units", "on"] - on, 1e-6, "")
        limit("a unit that must run is off", (~self.committable | must_run) & ~out, 1.0 - on, 0, "")
        record.within(
            "units", "mw", self.running * self.least, self.running * self.share * self.available, POWER_MW, "MW"
        )
        on, failing = self.running, self.share < previous(self.share, 1.0)
        limit("output is above its gas cap", np.array(True), mw - record["units", "cap_mw"])
        limit("output rises faster than its ramp", on & self.ran_before, mw - self.mw_before - up)
        limit("output falls faster than its ramp", on & self.ran_before & ~failing, self.mw_before - mw - down)
        limit(
            "output is too high for a start", on & ~self.ran_before & ~np.isnan(self.mw_before), mw - self.start_limit
        )
        limit("output was too high for a stop", ~self.on & self.ran_before & ~failing, self.mw_before - stop_limit)
        limit(
            "a stop comes before the minimum up time",
            self.stops & ~(out & had_to_run),
            self.hours("min_up_h") - self.hours_held,
            1e-6,
            "h",
        )
        limit(
            "a start comes before the minimum down time",
            self.starts & ~(must_run & derated),
            self.hours("min_down_h") - self.hours_held,
            1e-6,
            "h",
        )
        record.equal(
            "fuel_mw is off the efficiency curve",
            "units",
            record["units", "fuel_mw"] - self.fuel(mw),
            5 * POWER_MW,
            "MW",
        )
        burns_gas = self.table["gas_node"].notna().to_numpy()[:, None]
        record.within("units", "gas_shed_mw", 0, burns_gas * record["units", "fuel_mw"], POWER_MW, "MW")

    def startup_costs(self) -> Array:
        costs = np.zeros(self.on.shape)
        for u, (steps, cool_down_h) in enumerate(self.table[["startup_costs", "cool_down_h"]].to_numpy()):
            entry = np.clip(np.ceil(np.minimum(self.hours_held[:, u], cool_down_h) - 1e-9), 1, len(steps))
            costs[:, u] = self.starts[:, u] * np.array(steps)[entry.astype(int) - 1]
        return costs

    def running_costs_per_h(self) -> Array:
        costs = self.given("variable_cost") * self.mw
        for u, (outputs, per_hour) in enumerate(self.table[["cost_curve_mw", "cost_curve_per_h"]].to_numpy()):
            if outputs:
                share = np.minimum(self.mw[:, u] / outputs[0], 1) if self.least[u].min() < outputs[0] else 1
                costs[:, u] += share * self.running[:, u] * np.interp(self.mw[:, u], outputs, per_hour)
        return costs

    def reach_mw(self) -> Array:
        """The most that each could give when called on. With `reserve_within_ramp`, ramps limit that too."""
        reach = np.fmin(self.share * self.available, self.record["units", "cap_mw"])
        if self.record.case.settings.power.reserve_within_ramp:
            from_before = np.where(self.ran_before, self.mw_before + self.up, self.start_limit + 0 * self.mw_before)
            runs_next = np.concatenate([self.on[:, :, 1:], np.ones((*self.on.shape[:2], 1), dtype=bool)], axis=2)
            reach = np.fmin(np.where(runs_next, reach, np.minimum(reach, self.stop_limit)), from_before)
        return reach

    def product_reach_mw(self) -> Array:
        """Before revision 4 of the model, `reserve_within_ramp` did not bind the products."""
        bound = self.record.summary.get("model_revision", 1) >= 4
        return self.reach_mw() if bound else np.fmin(self.available, self.record["units", "cap_mw"])

    def headroom_mw(self, held_mw: Array) -> Array:
        """The spinning reserve that each could give if it had the fuel, beside what it holds for other products."""
        reach = np.minimum(self.reach_mw(), self.product_reach_mw() - held_mw)
        return np.where(self.committable & self.running, np.maximum(reach - self.mw, 0), 0)
