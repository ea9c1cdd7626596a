"""Every table and column of a pandapipes network, up to version 0.18, with the names that earlier versions used."""

from stochcgen.importers.fields import EVERY_ELEMENT, Element, Fate, Format, left_out, no_bearing, used

NET = "net"
OPTIONS = "user_pf_options"
FLUID = "fluid"

# What pandapipes' converter records of a row's origin in STANET, and of that program's own solution.
_FROM_STANET = no_bearing(
    "stanet_nr stanet_id stanet_std_type stanet_active stanet_valid stanet_system stanet_status stanet_year "
    "stanet_material p_stanet ps_stanet t_stanet K_stanet v_stanet"
)
_COMMON = [*used("name in_service"), *no_bearing("type")]
_BRANCH = [*_COMMON, *used("from_junction to_junction")]
_BORE = [*used("inner_diameter_mm", "mm"), *used("diameter_m", "m"), *used("loss_coefficient")]
_FIXED_FLOW = [*_COMMON, *used("junction scaling"), *used("mdot_kg_per_s", "kg/s")]

PANDAPIPES: Format = {
    EVERY_ELEMENT: Element(_FROM_STANET),
    NET: Element(
        used("fluid std_types std_type user_pf_options"),
        no_bearing("name version format_version sector converged component_list OPF_converged"),
    ),
    OPTIONS: Element(
        used("friction_model"),
        left_out("mode", neutral="hydraulics"),
        left_out("transient", neutral=False),
        left_out("check_connectivity", neutral=True),
        no_bearing("ambient_temperature", "K"),
        no_bearing(
            "tol_p tol_m tol_v tol_T tol_res iter max_iter_hyd max_iter_therm max_iter_bidirect max_iter_colebrook "
            "tolerance_colebrook error_flag alpha nonlinear_method use_numba quit_on_inconsistency_connectivity "
            "calc_compression_power dt rerun hyd_flag only_update_hydraulic_matrix reuse_internal_data"
        ),
    ),
    FLUID: Element(
        used("density", "kg/m³"),
        used("viscosity", "Pa s"),
        used("compressibility"),
        used("hhv lhv", "kWh/kg"),
        no_bearing("der_compressibility heat_capacity molar_mass"),
    ),
    "junction": Element(
        _COMMON, used("tfluid_k", "K"), used("height_m", "m"), used("min_p_bar max_p_bar", "barg"), no_bearing("pn_bar")
    ),
    "junction_geodata": Element(used("x y")),
    "pipe": Element(
        _BRANCH,
        _BORE,
        used("length_km", "km"),
        used("k_mm", "mm"),
        used("sections"),
        no_bearing("std_type outer_diameter_mm u_w_per_m2k alpha_w_per_m2k text_k qext_w"),
    ),
    "pipe_geodata": Element(fate=Fate.NO_BEARING),
    "valve": Element(
        used("name junction element et from_junction to_junction opened"),
        _BORE,
        no_bearing("type in_service"),
    ),
    "heat_exchanger": Element(_BRANCH, _BORE, no_bearing("qext_w", "W")),
    "compressor": Element(_BRANCH, used("pressure_ratio")),
    "pump": Element(_BRANCH, used("std_type")),
    "press_control": Element(
        _BRANCH, _BORE, used("control_active controlled_junction"), used("controlled_p_bar", "barg")
    ),
    "flow_control": Element(
        _BRANCH, used("control_active"), used("controlled_mdot_kg_per_s", "kg/s"), no_bearing("diameter_m", "m")
    ),
    "ext_grid": Element(used("name in_service junction type"), used("p_bar", "barg"), used("t_k", "K")),
    "sink": Element(_FIXED_FLOW),
    "source": Element(_FIXED_FLOW),
    "mass_storage": Element(_FIXED_FLOW, left_out("init_m_stored_kg min_m_stored_kg max_m_stored_kg", "kg")),
    "valve_pipe": Element(fate=Fate.REFUSED),
    "heat_consumer": Element(fate=Fate.LEFT_OUT),
    "circ_pump_mass": Element(fate=Fate.LEFT_OUT),
    "circ_pump_pressure": Element(fate=Fate.LEFT_OUT),
    "controller": Element(fate=Fate.LEFT_OUT),
}
