"""The parameters of a Prescient file that are read, the sets that index them, and the check of those indices."""

from stochcgen.base.errors import InputError, Problem, suggestion
from stochcgen.importers.ampl_data import Data

STEP, FARM = "the time periods", "NondispatchableGeneratorsAtBus"
_INDEXED_BY: dict[tuple[str, ...], str] = {
    (): "NumTimePeriods TimePeriodLength TimePeriodLengthHours TimePeriodLengthMinutes ReserveFactor "
    "LoadMismatchPenalty ReserveShortfallPenalty NumGeneratorCostCurvePieces NumTransmissionLines",
    (STEP,): "ReserveRequirement",
    ("Buses",): f"LoadCoefficient ThermalGeneratorsAtBus {FARM} StorageAtBus",
    ("Buses", STEP): "Demand",
    ("Zones", STEP): "DemandPerZone",
    ("ReserveZones", STEP): "ZonalReserveRequirement",
    (FARM, STEP): "MinNondispatchablePower MaxNondispatchablePower",
    ("TransmissionLines",): "BusFrom BusTo Impedence Impedance Reactance ThermalLimit",
    ("ThermalGenerators",): "MinimumPowerOutput MaximumPowerOutput UnitOnT0State PowerGeneratedT0 MustRun FuelCost "
    "ProductionCostA0 ProductionCostA1 ProductionCostA2 MinimumUpTime MinimumDownTime NominalRampUpLimit "
    "NominalRampDownLimit StartupRampLimit ShutdownRampLimit ShutdownFixedCost ReserveZoneLocation "
    "CostPiecewisePoints CostPiecewiseValues StartupLags StartupCosts",
    ("Storage",): "MaximumPowerOutputStorage MaximumPowerInputStorage MaximumEnergyStorage MinimumSocStorage "
    "InputEfficiencyEnergy OutputEfficiencyEnergy RetentionRate EndPointSocStorage StorageSocOnT0",
}
INDICES = {name: len(sets) for sets, names in _INDEXED_BY.items() for name in names.split()}
STRUCTURE_INDICES = {"ScenarioBasedData": 0, "ConditionalProbability": 1, "ScenarioLeafNode": 1}


def lines_of(data: Data) -> list[str]:
    return data.members("TransmissionLines") or [name for (name,) in data.keys("BusFrom")]


def require_known_indices(data: Data, buses: list[str], steps: int, file: str) -> None:
    """A value at an index outside its set would be lost, and Pyomo refuses it too."""
    members = {name: set(data.members(name)) for name in ("ReserveZones", "ThermalGenerators", "Storage")}
    members |= {"Buses": set(buses), STEP: {str(t + 1) for t in range(steps)}, "Zones": {"SingleZone"}}
    members |= {
        FARM: {name for bus in buses for name in data.members(FARM, bus)},
        "TransmissionLines": set(lines_of(data)),
    }
    for sets, names in _INDEXED_BY.items():
        for name in names.split():
            for key in data.keys(name):
                for index, within in zip(key, sets, strict=True):
                    if index not in members[within]:
                        hint = suggestion(index, members[within]) if within != STEP else ""
                        raise InputError(
                            Problem(f"{name} is given for {index!r}, which is not in {within}{hint}", file)
                        )
    for kind in ("ThermalGenerators", "Storage"):
        for name in {name for bus in buses for name in data.members(f"{kind}AtBus", bus)} - members[kind]:
            raise InputError(Problem(f"{kind}AtBus has {name!r}, which is not in {kind}", file))
