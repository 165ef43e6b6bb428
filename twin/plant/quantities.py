"""Twin's unit for each quantity, and conversion from the units that plants use."""

import re
import unicodedata
from functools import lru_cache

from twin.errors import InputError, suggestion
from twin.units import QUANTITIES

GALLON = 0.003785411784  # m³
_CUBIC_FOOT = 0.028316846592
_NORMAL = 293.15 / 273.15  # air at 0 °C takes less room than at 20 °C
STANDARD_FOOT = _CUBIC_FOOT * 273.15 / 288.71  # Nm³ in a cubic foot of gas at 60 °F
_GAS_VOLUMES = {"Nm3": 1.0, "m3": 1.0, "scf": STANDARD_FOOT, "ft3": STANDARD_FOOT, "kcf": 1e3 * STANDARD_FOOT}
POUND, FOOT = 0.45359237, 0.3048
_PER_DAY = {"d": 1, "h": 24, "min": 1440, "s": 86400}
_VOLUMES = {
    "m3": 1.0,
    "L": 1e-3,
    "Ml": 1e3,
    "gal": GALLON,
    "kgal": 1e3 * GALLON,
    "MG": 1e6 * GALLON,
    "ft3": _CUBIC_FOOT,
}
_FLOWS = {f"{x}/{time}": size * count for x, size in _VOLUMES.items() if x != "Ml" for time, count in _PER_DAY.items()}
_FLOWS |= {"MLD": 1e3, "MGD": 1e6 * GALLON, "gpm": 1440 * GALLON, "gph": 24 * GALLON, "gpd": GALLON}
_FLOWS |= {"cfs": 86400 * _CUBIC_FOOT, "cfm": 1440 * _CUBIC_FOOT, "cmd": 1, "cmh": 24, "cms": 86400, "lps": 86.4}
_FLOWS |= {"t/d": 1, "t/h": 24, "万m3/d": 1e4, "万t/d": 1e4}  # China counts water in tonnes
_AIR = {f"Nm3/{time}": _NORMAL * count for time, count in _PER_DAY.items()} | {"scfm": 1440 * _CUBIC_FOOT}
# A plain m³ of gas counts as a normal one and a plain ft³ as a standard one. The twin learns the rest.
_GAS = {f"{x}/{time}": size * count for x, size in _GAS_VOLUMES.items() for time, count in _PER_DAY.items()}
_GAS |= {f"{feet}{time[0]}": STANDARD_FOOT * _PER_DAY[time] for feet in ("scf", "cf") for time in ("min", "h", "d")}
_PH = {"pH": 1.0, "SU": 1.0}
# Other spellings, in the order in which they are replaced, for lower-case text without spaces or accents.
_SPELLINGS = {
    r"million(us)?gal(lon)?s?|mgal": "mg",
    r"(us)?gal(lon(e)?)?s?|gallonen": "gal",
    r"cubicf(oo|ee)t|cuft|^cf$": "ft3",
    r"cubicmet(er|re)s?|kubi(k|eke)meter|metres?cubes?|metros?cubicos?|cbm|立方米": "m3",
    r"squaref(oo|ee)t|sqft|^sf$": "ft2",
    r"squaremet(er|re)s?|sqm|qm|平方米": "m2",
    r"^f(oo|ee)t$|^'$": "ft",
    r"^met(er|re)s?$|^米$": "m",
    r"lit(er|re|ro)s?|升": "l",
    r"pounds?|lbs": "lb",
    r"毫克": "mg",
    r"吨": "t",
    r"^(°|deg(rees?)?|grad)?celsius$|^(deg(rees?)?|grad)c$": "°c",
    r"^(°|deg(rees?)?)?fahrenheit$|^deg(rees?)?f$": "°f",
    r"(?<=.)(per|pro|par|por)(?=.)|每": "/",
    r"(?<=m3)\((\w+)\)?$": r"/\1",
    r"/(day|tag|dag|jour|j|dia|日|天)$": "/d",
    r"/(hour|hr|std|stunde|uur|u|heure|hora|小?时)$": "/h",
    r"/(minute|minuut|minuto|mn)$": "/min",
    r"/(sec|second[eo]?|sekunde|segundo|seg|秒)$": "/s",
}
_CONCENTRATIONS = {"g/m3": 1.0, "mg/L": 1.0, "ppm": 1.0, "g/L": 1e3, "kg/m3": 1e3, "ug/L": 1e-3, "%": 1e4}

# By Twin's unit: what one of each other unit is worth in it.
_FACTORS: dict[str, dict[str, float]] = {
    "m³/d": _FLOWS,
    "Nm³/d": _GAS,
    "g/m³": _CONCENTRATIONS,
    "mol/m³": {"mol/m3": 1, "mmol/L": 1, "meq/L": 1, "°dH": 0.3566, "°f": 0.2, "°fH": 0.2},  # German and French degrees
    "°C": {"°C": 1, "C": 1, "degC": 1, "°F": 5 / 9, "F": 5 / 9, "degF": 5 / 9, "K": 1},
    "1/d": {f"1/{time}": count for time, count in _PER_DAY.items()},
    "kg/d": {"kg/d": 1, "kg/h": 24, "t/d": 1e3, "lb/d": POUND},
    "mL/g": {"mL/g": 1, "L/kg": 1},
    "kg CO₂e/d": {"kg/d": 1, "kg CO2e/d": 1, "t/d": 1e3},
    "kWh/d": {"kWh/d": 1, "kW": 24},
    "d": {"d": 1},
    "mm": {"mm": 1, "L/m2": 1, "cm": 10, "in": 25.4, "inch": 25.4, "inches": 25.4},
    "kg": {"kg": 1, "t": 1e3, "lb": POUND},
    "m³": _VOLUMES,
    "m²": {"m2": 1, "ft2": FOOT**2, "ha": 1e4, "acre": 43560 * FOOT**2, "acres": 43560 * FOOT**2},
    "m": {"m": 1, "cm": 0.01, "mm": 1e-3, "ft": FOOT, "in": 0.0254},
    "": {"1": 1, "%": 0.01},
}
_SIZES = "m³", "m²", "m"
_OFFSETS = {"°f": -160 / 9, "f": -160 / 9, "degf": -160 / 9, "k": -273.15}
_BASES = {
    **{quantity: {"N": 1.0} for quantity in ("tn", "tin", "tkn", "norg")},
    "nh4": {"N": 1, "NH4": 14.007 / 18.039, "NH3": 14.007 / 17.031},
    "no3": {"N": 1, "NO3": 14.007 / 62.004},
    "po4": {"P": 1, "PO4": 30.974 / 94.971},
    "tp": {"P": 1, "PO4": 30.974 / 94.971},
    "alkalinity": {"CaCO3": 1 / 50.043, "HCO3": 1 / 61.017},
}
_AMOUNT = re.compile(
    r"\s*(-?(?:[1-9]\d{0,2}(?:,\d{3})+|\d{0,15})(?:\.\d+)?(?<=\d)(?:[eE][+-]?\d\d?)?)(?![\d.,])(.{0,40})"
)
_THOUSANDS = re.compile(r"(?:[x×] ?)?(?:1,?000|thousands?(?: of)?) ?(\D.*)|([^/]+?) ?[x×] ?1,?000(/.+)?", re.IGNORECASE)
_OF_WHAT = re.compile(r"([muµμk]?g) ?([A-Z][\w-]*)? ?/ ?([lL]|m[3³])(?(2)|[ -]?([A-Z][\w-]*))")
_SUBSTANCES = {
    **dict.fromkeys(("oxygen", "cod", "scod", "bod", "cbod", "sbod"), "O2 O₂ DO COD CSB BOD BOD5 BSB BSB5"),
    **dict.fromkeys(("tss", "vss"), "TS SS TSS MLSS VSS MLVSS DS"),
}
_UNITS = {
    **dict.fromkeys(("flow", "airflow", "above"), "m³/d"),
    **dict.fromkeys(("alkalinity", "S_ALK"), "mol/m³"),
    **dict.fromkeys(("dose", "sludge_production", "oxygen_demand", "quality_index"), "kg/d"),
    **dict.fromkeys(("aeration_energy", "pumping_energy", "mixing_energy", "generated_energy", "spare_heat"), "kWh/d"),
    **dict.fromkeys(("ratio", "in_service", "aerated", "level", "ph"), ""),
    **dict.fromkeys(("cost", "energy_cost", "sludge_cost", "chemical_cost", "discharge_cost"), ""),
    **{name: x.unit for name, x in QUANTITIES.items()},
    **{"volume": "m³", "area": "m²", "depth": "m", "submergence": "m", "altitude": "m"},
    **{"temperature": "°C", "kla": "1/d", "svi": "mL/g", "sludge_age": "d", "sludge_mass": "kg", "rain": "mm"},
    "ghg": "kg CO₂e/d",
}
_WORDS = {
    **{quantity: quantity.upper() for quantity in ("cod", "bod", "cbod", "tss", "vss", "tkn", "svi")},
    **{
        "oxygen": "DO",
        "solids": "MLSS held",
        "sludge_mass": "sludge in the tanks",
        "sludge_production": "sludge wasted",
    },
    **{"nh4": "ammonium", "no3": "nitrate", "tn": "total nitrogen", "norg": "organic nitrogen"},
    **{"tp": "total phosphorus", "po4": "phosphate", "scod": "soluble COD", "sbod": "soluble BOD"},
    **{"kla": "oxygen transfer", "airflow": "air flow", "ratio": "ratio", "setpoint": "set point"},
    **{"tin": "inorganic nitrogen", "in_service": "share in service", "aerated": "share of time with air"},
    **{name: x.label for name, x in QUANTITIES.items()},
    **{
        "ph": "pH",
        "vs": "volatile solids",
        "generated_energy": "power from gas",
        "ghg": "greenhouse gases",
        "above": "threshold",
        "on_at": "reading that starts the air",
        "off_at": "reading that stops the air",
    },
}


def words_for(quantity: str) -> str:
    return _WORDS.get(quantity, quantity if quantity[0].isupper() else quantity.replace("_", " "))


def unit_of(quantity: str) -> str:
    return "" if quantity.startswith("to_") else _UNITS.get(quantity, "g/m³")


def is_unit(text: str) -> bool:
    """Of any quantity. A short text such as `1` or `C` may as well name a part of the plant."""
    return "/" in text or (
        _plain(text) in {_plain(x) for key, units in _FACTORS.items() if key not in _SIZES for x in units}
        and (len(text) > 1 or text == "%")
    )


def conversion(quantity: str, unit: str | None) -> tuple[float, float]:
    """The factor and offset that take a value in `unit` to Twin's unit."""
    if unit is None:
        return 1.0, 0.0
    factors = _FACTORS[unit_of(quantity)] | {"airflow": _AIR, "ph": _PH}.get(quantity, {})
    written, _, basis = (part.strip() for part in f" {unit}".partition(" as "))
    if match := _OF_WHAT.fullmatch(written):  # mg N/L, or mg/L O2
        written, what = f"{match[1]}/{match[3]}", (match[2] or match[4]).upper()
        own = what in _SUBSTANCES.get(quantity, "").split() or what == quantity.upper() not in _BASES.get(quantity, {})
        basis = basis if own else what.rpartition("-")[2]
    per_basis = 1.0
    if quantity in ("flow", "volume") and (match := _THOUSANDS.fullmatch(written)):
        written, per_basis = "".join(filter(None, match.groups())), 1e3
    if basis:
        bases = _BASES.get(quantity, {})
        per_basis = _look_up(basis, bases, f'{quantity} cannot be given "as {basis}".')
        factors, written = _CONCENTRATIONS, written or "g/m3"
    elif quantity == "alkalinity" and _plain(written) in map(_plain, _CONCENTRATIONS):
        raise InputError(
            f'alkalinity in {written} needs its basis. Write "{written} as CaCO3", or "{written} as HCO3".'
        )
    factor = _look_up(written, factors, f'"{written}" is not a unit of {quantity}.')
    return factor * per_basis, _OFFSETS.get(_plain(written), 0.0) if quantity == "temperature" else 0.0


def _look_up(written: str, factors: dict[str, float], problem: str) -> float:
    by_plain = {_plain(name): factor for name, factor in factors.items()}
    if re.match(r"M[Ll]/", written):
        by_plain = {"ml/d": 1e3} if "MLD" in factors else by_plain
    if (
        written.startswith("m")
        and _plain(written).partition("/")[0] in ("mg", "ml")
        and "m3" in {*factors, *(x[:2] for x in factors)}
    ):
        by_plain = by_plain if "gal" in written else {}  # milligrams and millilitres are no millions
    if _plain(written) not in by_plain:
        raise InputError(f"{problem} {suggestion(written, factors)}")
    return by_plain[_plain(written)]


@lru_cache(maxsize=2000)
def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKD", unit[:60].replace("º", "°")).lower().replace("μ", "u")
    text = re.sub(r"[\s^.\u0300-\u036f]", "", text)
    for spelling, usual in _SPELLINGS.items():
        text = re.sub(spelling, usual, text)
    return text


def amount(quantity: str, text: str) -> float:
    """Of a number with its unit, such as "1.2 MG", in Twin's unit."""
    if not (match := _AMOUNT.fullmatch(text)):
        raise InputError(
            f'"{text[:60]}" is no number with a unit. Write it like "1.5 {unit_of(quantity)}", with a decimal point.'
        )
    factor, offset = conversion(quantity, match[2].strip() or None)
    return float(match[1].replace(",", "")) * factor + offset
