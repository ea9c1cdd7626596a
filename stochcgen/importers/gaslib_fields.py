"""Every element and field of GasLib's schemas: Gas.xsd, Scenario.xsd, CompressorStations.xsd and those they import.

A field is an attribute or a child. A child that has fields of its own is listed as an element too.
"""

from stochcgen.importers.fields import Element, Fate, Field, Format, left_out, no_bearing, used

_FLOW = "1000m_cube_per_hour"
_DIFFERENCE = "bar"
_PRESSURE = "barg"


def _numbered(name: str, count: int) -> str:
    return " ".join(f"{name}_{number}" for number in range(1, count + 1))


def _any_of(*groups: list[Field]) -> list[Field]:
    return [field for group in groups for field in group]


_NODE = _any_of(
    used("id x y"),
    used("height", "m"),
    used("pressureMin pressureMax", _PRESSURE),
    no_bearing("alias geoGKRight geoGKUp geoWGS84Long geoWGS84Lat"),
)
_GAS = _any_of(
    used("gasTemperature pseudocriticalTemperature", "K"),
    used("calorificValue", "MJ_per_m_cube"),
    used("normDensity", "kg_per_m_cube"),
    used("molarMass", "kg_per_kmol"),
    used("pseudocriticalPressure", _PRESSURE),
    no_bearing("coefficient-A-heatCapacity coefficient-B-heatCapacity coefficient-C-heatCapacity"),
)
_FLOW_LIMITS = used("flowMin flowMax", _FLOW)
_CONNECTION = _any_of(
    used("id from to"),
    _FLOW_LIMITS,
    no_bearing("alias"),
    left_out("operatingVolumeFlowMin operatingVolumeFlowMax", _FLOW),
)
_PIPE = _any_of(
    _CONNECTION,
    used("length diameter roughness", "m"),
    used("pressureMax", _PRESSURE),
    no_bearing("path"),
    left_out("heatTransferCoefficient", "W_per_m_square_per_K", neutral=0),
    left_out("speedLimit", "m_per_s"),
)
_STATION = _any_of(
    _CONNECTION,
    used("internalBypassRequired"),
    used("pressureInMin pressureOutMax", _PRESSURE),
    no_bearing("diameterIn diameterOut", "m"),
    left_out("dragFactorIn dragFactorOut", neutral=0),
    left_out("pressureLossIn pressureLossOut", _DIFFERENCE, neutral=0),
)
_PREHEATER = _any_of(no_bearing("gasPreheaterExisting"), left_out("increasedOutputTemperature", "K"))
_COOLER = _any_of(no_bearing("gasCoolerExisting"), left_out("cooledOutputTemperature", "K"))

NETWORK: Format = {
    "network": Element(
        used("nodes connections"),
        no_bearing("information schemaLocation"),
        left_out("networkPipeSpeedLimit", "m_per_s"),
    ),
    "nodes": Element(used("source sink innode")),
    "source": Element(_NODE, _FLOW_LIMITS, _GAS),
    "sink": Element(_NODE, _FLOW_LIMITS),
    "innode": Element(_NODE),
    "connections": Element(
        used("pipe splitPipe shortPipe resistor valve controlValve compressorStation anyPressureArc")
    ),
    "pipe": Element(_PIPE),
    "splitPipe": Element(_PIPE, left_out("partialPipe")),
    "shortPipe": Element(_CONNECTION),
    "resistor": Element(
        _CONNECTION,
        used("dragFactor"),
        used("diameter", "m"),
        left_out("pressureLoss", _DIFFERENCE, neutral=0),
    ),
    "valve": Element(_CONNECTION, left_out("pressureDifferentialMax", _DIFFERENCE)),
    "controlValve": Element(
        _STATION,
        used("pressureSet", _PRESSURE),
        _PREHEATER,
        left_out("pressureDifferentialMin", _DIFFERENCE, neutral=0),
        left_out("pressureDifferentialMax", _DIFFERENCE),
    ),
    "compressorStation": Element(_STATION, _COOLER, left_out("fuelGasVertex")),
    "anyPressureArc": Element(fate=Fate.REFUSED),
}

NOMINATION: Format = {
    "boundaryValue": Element(used("scenario"), no_bearing("schemaLocation")),
    "scenario": Element(
        used("id defaultPowerAndFlowZero node innode pipe controlValve compressorStation"),
        no_bearing("meta scenarioProbability contractDate dataDate usesInterruptibleCap reducedMunicipalUtility"),
        no_bearing("temperatureMin temperatureMax", "K"),
    ),
    "node": Element(
        used("id type"),
        used("pressure contractPressureMin contractPressureMax", _PRESSURE),
        used("flow", "m_cube_per_s"),
        used("power", "kW"),
        _GAS,
        no_bearing("activeContract"),
    ),
    "innode": Element(used("id"), used("pressure", _PRESSURE)),
    "pipe": Element(
        used("id"), used("contractPressureMax physicalPressureMax", _PRESSURE), left_out("soilTemperature", "K")
    ),
    "controlValve": Element(used("id"), used("pressureSet", _PRESSURE), _PREHEATER),
    "compressorStation": Element(used("id"), used("ambientTemperature", "K"), _COOLER, no_bearing("saveBypass")),
}

_MACHINE = _any_of(used("id drive"), used("speedMin speedMax", "per_min"))
_DRIVE = _any_of(used("id"), used(_numbered("energy_rate_fun_coeff", 3)))
_MEASUREMENTS = no_bearing("specificEnergyConsumptionMeasurements maximalPowerMeasurements")

STATIONS: Format = {
    "compressorStations": Element(used("compressorStation"), no_bearing("schemaLocation")),
    "compressorStation": Element(used("id compressors drives configurations"), no_bearing("buildingCost upgradeCost")),
    "compressors": Element(used("turboCompressor pistonCompressor")),
    "turboCompressor": Element(
        _MACHINE,
        used(_numbered("n_isoline_coeff", 9)),
        used(_numbered("surgeline_coeff", 3)),
        used(_numbered("chokeline_coeff", 3)),
        no_bearing("efficiencyOfChokeline surgelineMeasurements characteristicDiagramMeasurements"),
        left_out(_numbered("eta_ad_isoline_coeff", 9)),
        left_out("chokelineMode", neutral="chokeline"),
        left_out("surgelineMode", neutral="surgeline"),
    ),
    "pistonCompressor": Element(
        _MACHINE,
        used("maximalCompressionRatio"),
        left_out("operatingVolume", "m_cube"),
        left_out("maximalTorque", "kNm"),
        left_out("adiabaticEfficiency additionalReductionVolFlow"),
    ),
    "drives": Element(used("gasTurbine gasDrivenMotor electricMotor steamTurbine")),
    "gasTurbine": Element(_DRIVE, used(_numbered("power_fun_coeff", 9)), _MEASUREMENTS),
    "gasDrivenMotor": Element(_DRIVE, used(_numbered("power_fun_coeff", 3)), _MEASUREMENTS),
    "electricMotor": Element(_DRIVE, used(_numbered("power_fun_coeff", 9)), _MEASUREMENTS),
    "steamTurbine": Element(_DRIVE, used("powerMax", "kW"), no_bearing("explicit"), left_out("powerMin", "kW", 0)),
    "configurations": Element(used("configuration")),
    "configuration": Element(used("stage"), no_bearing("confId nrOfSerialStages")),
    "stage": Element(used("compressor"), no_bearing("stageNr nrOfParallelUnits")),
    "compressor": Element(used("id"), no_bearing("nominalSpeed", "per_min")),
}
