"""Importers follow a format's own defaults, and name whatever a file sets that they do not carry over."""

import numpy as np
import pytest

import stochcgen
from stochcgen.importers.matgas import import_matgas
from stochcgen.importers.prescient import import_prescient
from stochcgen.importers.pypsa_network import import_pypsa
from tests.importers.test_carried_over import network_of, pypsa_network
from tests.importers.test_importers import write
from tests.importers.test_oddities import optimised
from tests.support.cases import CASES, solved


@pytest.mark.parametrize(
    ("file", "cost"),
    [
        ("prescient-sliced-demand/grid.dat", 4000),
        ("prescient-default-start-limit/grid.dat", 6000),
        ("prescient-period-hours/grid.dat", 2000),
        ("prescient-defaults/no-start-limit.dat", 20_400),  # these four are Egret 0.6.2's optima
        ("prescient-defaults/reserve-factor.dat", 6800),
        ("prescient-defaults/zone-demand.dat", 6800),
        ("prescient-defaults/no-lags.dat", 7300),
    ],
)
def test_prescient_optima(file, cost):
    assert solved(import_prescient(CASES / file).case).expected_cost == pytest.approx(cost)


def test_demand_at_an_unknown_bus_is_refused():
    with pytest.raises(stochcgen.InputError, match="Demand is given for 'Bus1'"):
        import_prescient(CASES / "prescient-demand-unknown-bus/grid.dat")


def test_costs_that_differ_between_scenarios_are_named():
    notes = import_prescient(CASES / "prescient-scenario-sets-differ/scenarios").notes
    assert any("differences between scenarios in" in note and "CostPiecewiseValues" in note for note in notes)


@pytest.mark.parametrize("command", ["include {};", "load {} : Demand;", "import {};"])
def test_a_dat_file_reads_no_other_file(tmp_path, command):
    other = write(tmp_path, "param ReserveFactor := 0.5;", "other.dat")
    with pytest.raises(stochcgen.InputError, match=command.split()[0]):
        import_prescient(dat(tmp_path, statement=command.format(other)))


# Every parameter and set that Egret 0.6.2's reader declares, by what indexes it, with a value that is not its default.
BASE = {
    "NumTimePeriods": ":= 2",
    "Buses": "= A B",
    "ThermalGenerators": "= cheap dear",
    "ThermalGeneratorsAtBus[A]": "= cheap dear",
    "NondispatchableGeneratorsAtBus[A]": "= hill",
    "Storage": "= lake",
    "StorageAtBus[A]": "= lake",
    "ReserveZones": "= north",
    "TransmissionLines": "= 1",
    "BusFrom": ":= 1 A",
    "BusTo": ":= 1 B",
    "MaximumPowerOutput": ":= cheap 100 dear 200",
    "UnitOnT0State": ":= cheap 5 dear 5",
    "ProductionCostA1": ":= cheap 10 dear 50",
    "MaximumEnergyStorage": ":= lake 40",
    "MaxNondispatchablePower": ":= hill 1 9",
    "Demand": ":= A 1 60 A 2 140",
}
EGRET = {
    ":= 7": "TimePeriodLength TimePeriodLengthHours TimePeriodLengthMinutes InitialTime NumGeneratorCostCurvePieces "
    "ReserveShortfallPenalty LoadMismatchPenalty ReserveFactor PiecewiseType",
    ":= 1 7": "ReserveRequirement TotalDemand Impedence ThermalLimit InterfaceFromLimit InterfaceToLimit",
    ":= A 7": "BusZone LoadCoefficient LoadFactor BusKV",
    ":= SingleZone 7": "TotalLoadCoefficientPerZone",
    ":= SingleZone 1 7": "DemandPerZone",
    ":= north 1 7": "ZonalReserveRequirement",
    ":= hill 1 7": "MinNondispatchablePower",
    ":= hill S": "NondispatchableGeneratorType",
    ":= cheap north": "ReserveZoneLocation ThermalGeneratorType",
    ":= cheap 1": "QuickStart MustRun FailureProbability UnitOnT0",
    ":= cheap 1 1": "GeneratorForcedOutage",
    ":= cheap 7": "MinimumPowerOutput NominalRampUpLimit NominalRampDownLimit StartupRampLimit ShutdownRampLimit "
    "MinimumUpTime MinimumDownTime PowerGeneratedT0 ShutdownFixedCost ProductionCostA0 ProductionCostA2 FuelCost "
    "MinimumProductionCost",
    ":= lake 0.25": "MinimumPowerOutputStorage MaximumPowerOutputStorage MinimumPowerInputStorage MinimumSocStorage "
    "MaximumPowerInputStorage NominalRampUpLimitStorageOutput NominalRampDownLimitStorageOutput StorageSocOnT0 "
    "NominalRampUpLimitStorageInput NominalRampDownLimitStorageInput InputEfficiencyEnergy OutputEfficiencyEnergy "
    "EndPointSocStorage StoragePowerOutputOnT0 StoragePowerInputOnT0",
    ":= lake 0.99": "RetentionRate",
    "= 7": "Zones Interfaces InterfaceLines[7] QuickStartGenerators AllNondispatchableGenerators StartupCosts[cheap] "
    "StartupCostIndices[cheap]",
}
# What does nothing alone is tried with what it works on.
NEEDS = {
    "NumGeneratorCostCurvePieces": {"ProductionCostA2": ":= cheap 1"},
    "LoadCoefficient": {"DemandPerZone": ":= SingleZone 1 7", "Demand": ":= B 1 5"},
    "ReserveZoneLocation": {"ZonalReserveRequirement": ":= north 1 7"},
    "RetentionRate": {"MaximumPowerInputStorage": ":= lake 9"},
    "StorageSocOnT0": {"MaximumPowerInputStorage": ":= lake 9"},
    "ZonalReserveRequirement": {"ReserveZoneLocation": ":= cheap north"},
}


def dat(folder, values=(), statement=""):
    lines = [
        f"set {name} :{value};" if value[0] == "=" else f"param {name} {value};"
        for name, value in (BASE | dict(values)).items()
    ]
    return write(folder, "\n".join([*lines, statement]), "grid.dat")


def test_every_parameter_of_egret_changes_the_case_or_is_named(tmp_path):
    plain, silent = import_prescient(dat(tmp_path)), []
    for value, names in EGRET.items():
        for name in names.split():
            before = import_prescient(dat(tmp_path, NEEDS[name])) if name in NEEDS else plain
            after = import_prescient(dat(tmp_path, NEEDS.get(name, {}) | {name: value}))
            named = name.split("[")[0] in " ".join(set(after.notes) - set(before.notes))
            silent += [name] * (not named and after.case.fingerprint() == before.case.fingerprint())
    assert not silent


def test_prescients_storage_and_zonal_reserve_carry_over(tmp_path):
    # The cheap unit lacks 40 MW in step 2. The lake takes in 20 MW at 80%, and so makes up 16 of them.
    store = dict.fromkeys(("MaximumPowerOutputStorage", "MaximumPowerInputStorage"), ":= lake 20")
    store |= {"InputEfficiencyEnergy": ":= lake 0.8", "MaxNondispatchablePower": ":= hill 1 0"}
    assert solved(import_prescient(dat(tmp_path, store)).case).expected_cost == pytest.approx(180 * 10 + 24 * 50)
    zone = {"ReserveZoneLocation": ":= cheap north", "ZonalReserveRequirement": ":= north 2 5"}
    assert solved(import_prescient(dat(tmp_path, store | zone)).case).expected_cost == pytest.approx(175 * 10 + 29 * 50)


def test_a_matgas_store_without_column_names_has_gasmodels_order(tmp_path):
    row = "1 2 0.9 3000 0.01 8e6 1e6 5e6 0.5 1 1.4 1 0 12 0 20"
    case = import_matgas(write(tmp_path, network_of(f"mgc.storage = [{row}];"))).case
    store, mw_per_kg_s = case.gas_storage.iloc[0], case.gas_loads["mw"].iloc[0] / 8
    assert (store["inject_max_mw"], store["withdraw_max_mw"]) == pytest.approx((12 * mw_per_kg_s, 20 * mw_per_kg_s))


@pytest.mark.parametrize(("name", "cost"), [("piecewise", 7500), ("start_cost_series", 7400)])
def test_the_costs_of_pypsa_1_4(name, cost):
    pytest.importorskip("pypsa")
    assert solved(import_pypsa(CASES / f"pypsa-costs/{name}.nc").case).expected_cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("cheap", "limit"),
    [
        ({"e_sum_max": 150}, None),
        ({"marginal_cost": 50, "e_sum_min": 70}, None),
        ({"efficiency": 0.4}, {"type": "primary_energy", "carrier_attribute": "co2_emissions", "constant": 90}),
        ({}, {"type": "operational_limit", "carrier_attribute": "coal", "constant": 100}),
    ],
)
def test_pypsas_limits_on_energy_and_emissions(tmp_path, cheap, limit):
    network = pypsa_network({"carrier": "coal"} | cheap)
    network.add("Carrier", "coal", co2_emissions=0.3)
    if limit:
        network.add("GlobalConstraint", "cap", sense="<=", **limit)
    result = solved(optimised(network, tmp_path))
    assert result.expected_cost == pytest.approx(network.objective)
    burnt_mwh = network.generators_t.p["cheap"].sum() / cheap.get("efficiency", 1)
    assert result.summary["expected"]["co2_t"] == pytest.approx(0.3 * burnt_mwh)


def test_every_attribute_of_pypsa_is_read_or_named_or_cannot_change_the_optimum(tmp_path):
    from stochcgen.importers.common import Notes
    from stochcgen.importers.pypsa_omissions import _INERT, _READ, note_omissions

    network, ends, changed = pypsa_network(), {"bus0": "a", "bus1": "b"}, []
    for kind, own in {"Line": ends, "Transformer": ends, "Link": ends, "StorageUnit": {"bus": "a"}}.items():
        network.add(kind, "one", **own)
    for kind in ("Store", "ShuntImpedance"):
        network.add(kind, "one", bus="a")
    for component in (one for one in network.components if one.list_name in _READ and len(one.static)):
        known = [*_READ[component.list_name].split(), *_INERT.split(), "bus0", "bus1"]
        inputs = component.defaults[component.defaults["status"].str.startswith("Input")]
        for name, default in inputs["default"].drop(known, errors="ignore").items():
            kind = component.static[name].dtype.kind
            component.static[name] = ~np.bool_(default) if kind == "b" else 7 if kind in "fi" else "other"
            changed.append(f"{name} of {component.list_name}")
    note_omissions(network, notes := Notes())
    assert len(changed) > 30
    assert not [words for words in (*changed, "stores", "shunt impedances") if words not in "\n".join(notes)]
