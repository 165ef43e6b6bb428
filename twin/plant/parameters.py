"""The parameters of the influent and of the units. A biokinetic model brings its own."""

from twin.models.model import Parameter
from twin.plant.schema import Filter, Primary, Tank, Unit

INFLUENT = {
    "share_SS": Parameter(value=0.25, range=(0.05, 0.55), about="readily biodegradable share of COD"),
    "share_SI": Parameter(value=0.07, range=(0.005, 0.2), about="inert soluble share of COD"),
    "share_XI": Parameter(value=0.17, range=(0.03, 0.35), about="inert particulate share of COD", drifts="slow"),
    "share_soluble": Parameter(value=0.32, range=(0.08, 0.6), about="soluble share of COD (mass-balance only)"),
    "share_SA": Parameter(value=0.4, range=(0, 1), about="acetate's share of the readily biodegradable COD"),
    "f_BOD": Parameter(value=0.55, range=(0.2, 1), about="BOD per biodegradable COD ahead of the first tank"),
    "f_TSS": Parameter(value=0.75, range=(0.15, 1.6), about="solids per particulate COD ahead of the first tank"),
    "load_swing": Parameter(value=1.5, range=(0, 3), about="daily swing of organics, per swing of flow", drifts="slow"),
    "nitrogen_swing": Parameter(
        value=1.5, range=(0, 3), about="daily swing of nitrogen, per swing of flow", drifts="slow"
    ),
    "nitrogen_lead": Parameter(
        value=1, unit="h", range=(0, 5), about="lead of the morning's nitrogen over the flow", drifts="slow"
    ),
}
DIFFUSERS = {
    "alpha": Parameter(value=0.6, range=(0.2, 1.2), about="oxygen transfer relative to clean water", drifts="fast"),
    "sote": Parameter(value=0.3, range=(0.1, 0.5), about="share of the air's oxygen that clean water takes up"),
    "submergence": Parameter(value=3.7, unit="m", range=(1, 10), about="depth of the diffusers"),
}
VESILIND = {
    "v0": Parameter(value=474, unit="m/d", range=(150, 900), about="settling speed"),
    "r_h": Parameter(value=0.000576, unit="m³/g", range=(0.0002, 0.001), about="hindered settling", drifts="slow"),
    "f_ns": Parameter(value=0.00228, range=(0.0002, 0.01), about="solids that do not settle", drifts="fast"),
    "X_t": Parameter(value=3000, unit="g/m³", about="solids that mark the sludge blanket"),
}
TAKACS = VESILIND | {
    "v_max": Parameter(value=250, unit="m/d", range=(100, 500), about="highest settling speed"),
    "r_p": Parameter(value=0.00286, unit="m³/g", range=(0.0015, 0.015), about="settling of fine flocs", drifts="fast"),
}
IDEAL = {"f_ns": Parameter(value=0.003, range=(0, 0.02), about="solids that do not settle", drifts="fast")}
FILTER = {"f_pass": Parameter(value=0.3, range=(0.02, 1), about="solids that pass the filter", drifts="fast")}
OTTERPOHL = {
    "f_corr": Parameter(value=0.65, range=(0.3, 1.1), about="primary settling", drifts="fast"),
    "f_X": Parameter(value=0.85, range=(0.5, 0.95), about="particulate share of the raw COD"),
    "t_m": Parameter(value=0.125, unit="d", about="time over which the flow is smoothed"),
}
CASCADE = {
    "k_sed": Parameter(value=20, unit="1/d", range=(2, 100), about="primary settling", drifts="fast"),
    "X_ns": Parameter(value=40, unit="g/m³", range=(0, 150), about="raw solids that do not settle"),
}


def unit_parameters(unit: Unit) -> dict[str, Parameter]:
    if isinstance(unit, Tank):
        return DIFFUSERS
    if isinstance(unit, Primary):
        return CASCADE if unit.cells else OTTERPOHL
    if isinstance(unit, Filter):
        return FILTER
    return {"takacs": TAKACS, "vesilind": VESILIND, "ideal": IDEAL}[unit.settling]
