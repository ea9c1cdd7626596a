"""Every table, column and parameter that GasModels.jl reads from a matgas file.

A table's columns stand in the order that they have where the file does not name them. After them come those that only
a named column or a further table, such as `mgc.pipe_data`, can give. Units are those of an SI file.
"""

from stochcgen.importers.fields import Element, Fate, Field, Format, compared, left_out, no_bearing, used

PARAMETERS = "mgc"
EARLIER_STORAGE = "storage without wells"

_LINK = used("id fr_junction to_junction")
_STATUS = used("status")
_DIRECTION = [*used("flow_direction"), *used("flow_min flow_max", "kg/s")]
_SHORT_LINK_TAIL = [*used("status is_bidirectional"), *no_bearing("pipeline_name")]
_STORAGE_RATES = [
    *left_out("flow_injection_rate_min", "kg/s", neutral=0),
    *used("flow_injection_rate_max", "kg/s"),
    *left_out("flow_withdrawal_rate_min", "kg/s", neutral=0),
    *used("flow_withdrawal_rate_max", "kg/s"),
]
_STORAGE_LABELS = [
    *no_bearing("name owner_name storage_type"),
    *no_bearing("daily_withdrawal_max seasonal_withdrawal_max", "kg/s"),
]
_METERING = [
    *no_bearing("name company_name daily_scheduled_flow design_capacity operating_capacity"),
    *left_out("is_firm", neutral=1),
    *no_bearing("edi_id"),
]


def _exchange(flow: str) -> list[Field]:
    return [
        *used("id junction_id"),
        *used(f"{flow}_min {flow}_max {flow}_nominal", "kg/s"),
        *used("is_dispatchable status"),
    ]


MATGAS: Format = {
    PARAMETERS: Element(
        used("units is_per_unit per_unit gas_specific_gravity"),
        used("temperature", "K"),
        used("sound_speed", "m/s"),
        used("R", "J/(mol K)"),
        used("gas_molar_mass", "kg/mol"),
        used("standard_density", "kg/m³"),
        used("energy_factor", "m³/J"),
        used("base_pressure", "Pa"),
        used("base_length", "m"),
        used("base_flow", "kg/s"),
        used("base_time", "s"),
        no_bearing("name version year pipeline_id compressibility_factor"),
        no_bearing("base_diameter base_density base_flux base_volume base_mass"),
        left_out("specific_heat_capacity_ratio", neutral=1.3),
        left_out("economic_weighting"),
    ),
    "junction": Element(
        used("id"),
        used("p_min p_max p_nominal", "Pa"),
        used("junction_type status"),
        no_bearing("pipeline_name edi_id"),
        used("lat lon", "degrees"),
        used("elevation", "m"),
    ),
    "pipe": Element(
        _LINK,
        used("diameter", "m, or inches"),
        used("length", "m"),
        used("friction_factor"),
        compared("p_min p_max", "Pa"),
        _SHORT_LINK_TAIL,
        no_bearing("num_spatial_discretization_points num_flow_breakpoints"),
        _DIRECTION,
    ),
    "compressor": Element(
        _LINK,
        used("c_ratio_min c_ratio_max"),
        used("power_max", "W"),
        used("flow_min flow_max", "kg/s"),
        used("inlet_p_min", "Pa"),
        compared("inlet_p_max outlet_p_min", "Pa"),
        used("outlet_p_max", "Pa"),
        _STATUS,
        left_out("operating_cost", "$/W", neutral=0),
        used("directionality"),
        no_bearing(
            "compressor_station_name pipeline_name total_installed_power num_compressor_units compressor_type "
            "design_suction_pressure design_discharge_pressure max_compressed_volume design_fuel_required "
            "design_electric_power_required num_units_for_peak_service peak_year"
        ),
        used("flow_direction"),
    ),
    "short_pipe": Element(_LINK, _SHORT_LINK_TAIL, _DIRECTION),
    "resistor": Element(_LINK, used("drag"), used("diameter", "m, or inches"), _SHORT_LINK_TAIL, _DIRECTION),
    "loss_resistor": Element(_LINK, left_out("p_loss", "Pa", neutral=0), _SHORT_LINK_TAIL, _DIRECTION),
    "regulator": Element(
        _LINK,
        left_out("reduction_factor_min", neutral=0),
        left_out("reduction_factor_max", neutral=1),
        used("flow_min flow_max", "kg/s"),
        _STATUS,
        left_out("directionality"),
        no_bearing("discharge_coefficient design_flow_rate design_inlet_pressure design_outlet_pressure pipeline_name"),
        used("is_bidirectional flow_direction"),
    ),
    "valve": Element(
        _LINK, _STATUS, no_bearing("flow_coefficient pipeline_name"), used("is_bidirectional"), _DIRECTION
    ),
    "receipt": Element(_exchange("injection"), left_out("offer_price", "$/kg"), _METERING),
    "delivery": Element(_exchange("withdrawal"), left_out("bid_price", "$/kg"), _METERING, left_out("priority")),
    "transfer": Element(
        _exchange("withdrawal"),
        left_out("bid_price offer_price", "$/kg"),
        no_bearing(
            "exchange_point_name pipeline_name other_pipeline_name design_pressure meter_capacity daily_scheduled_flow"
        ),
        left_out("priority"),
    ),
    "storage": Element(
        used("id junction_id"),
        left_out("well_diameter well_depth", "m"),
        left_out("well_friction_factor"),
        left_out("reservoir_p_max", "Pa"),
        used("base_gas_capacity total_field_capacity", "kg"),
        used("initial_field_capacity_percent"),
        left_out("reduction_factor_max c_ratio_max"),
        _STATUS,
        _STORAGE_RATES,
        _STORAGE_LABELS,
        no_bearing("edi_id"),
        left_out("pressure_nominal", "Pa"),
        used("capacity", "kg"),
        left_out("storage_nominal", "kg/s"),
    ),
    EARLIER_STORAGE: Element(
        used("id junction_id"),
        left_out("pressure_nominal", "Pa"),
        _STORAGE_RATES,
        used("capacity", "kg"),
        _STATUS,
        _STORAGE_LABELS,
        used("base_gas_capacity", "kg"),
        no_bearing("working_gas_capacity", "kg"),
        used("total_field_capacity", "kg"),
        no_bearing("edi_id"),
        used("initial_field_capacity_percent"),
    ),
    "ne_pipe": Element(fate=Fate.LEFT_OUT),
    "ne_compressor": Element(fate=Fate.LEFT_OUT),
    "sources": Element(fate=Fate.NO_BEARING),
}

# For each table: how many of its first columns every row must have, and the last that can go without a name.
COLUMN_ORDER = {
    "junction": (3, "lon"),
    "pipe": (6, "num_spatial_discretization_points"),
    "compressor": (5, "peak_year"),
    "short_pipe": (3, "pipeline_name"),
    "resistor": (3, "pipeline_name"),
    "loss_resistor": (3, "pipeline_name"),
    "regulator": (5, "pipeline_name"),
    "valve": (3, "pipeline_name"),
    "receipt": (5, "edi_id"),
    "delivery": (5, "edi_id"),
    "transfer": (5, "daily_scheduled_flow"),
    "storage": (2, "edi_id"),
    EARLIER_STORAGE: (2, "edi_id"),
}
