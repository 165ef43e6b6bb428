"""The units in which people read. Programs always get Twin's own."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from twin.plant.quantities import FOOT, GALLON, POUND, STANDARD_FOOT


class Shown(NamedTuple):
    """A value in Twin's unit, times `factor` and plus `offset`, is in `unit`."""

    unit: str
    factor: float = 1.0
    offset: float = 0.0

    def value(self, x: float) -> float:
        return x * self.factor + self.offset


METRIC = {"g/m³": Shown("mg/L")}
US = METRIC | {
    "m³/d": Shown("MGD", 1e-6 / GALLON),
    "Nm³/d": Shown("scf/d", 1 / STANDARD_FOOT),
    "m³": Shown("gal", 1 / GALLON),
    "m²": Shown("ft²", FOOT**-2),
    "m": Shown("ft", 1 / FOOT),
    "mm": Shown("in", 1 / 25.4),
    "°C": Shown("°F", 1.8, 32.0),
    "kg": Shown("lb", 1 / POUND),
    "kg/d": Shown("lb/d", 1 / POUND),
    "kg CO₂e/d": Shown("lb CO₂e/d", 1 / POUND),
    "kWh/m³": Shown("kWh/MG", 1e6 * GALLON),
    "m/h": Shown("gpd/ft²", 24 * FOOT**2 / GALLON),
    "kg/(m²·h)": Shown("lb/(ft²·d)", 24 * FOOT**2 / POUND),
    "kg/(m³·d)": Shown("lb/(1000 ft³·d)", 1000 * FOOT**3 / POUND),
    "mol/m³": Shown("mg/L as CaCO₃", 50.043),
}
US_WASTING, US_AIR = Shown("gpd", 1 / GALLON), Shown("scfm", FOOT**-3 / 1440)
_NUMBER = r"(?:(?<![\w-])-)?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]\d+)?"
AMOUNT = rf"(?:({_NUMBER})( to ))?({_NUMBER}) ({'|'.join(map(re.escape, sorted(US, key=len, reverse=True)))})(?![\w/])"


@dataclass(frozen=True)
class Display:
    units: dict[str, Shown]  # by Twin's unit
    signals: dict[str, Shown] = field(default_factory=dict)  # those whose trade has another

    def of(self, unit: str, signal: str = "") -> Shown:
        return self.signals.get(signal) or self.units.get(unit) or Shown(unit)

    def value(self, x: float | None, unit: str, signal: str = "") -> float | None:
        return None if x is None else self.of(unit, signal).value(x)

    def sentence(self, text: str) -> str:
        """The text, with each amount, such as "340 m³/d" or "1 to 2 m/h", in the unit shown."""

        def converted(match: re.Match[str]) -> str:
            shown = self.of(match[4])

            def number(written: str) -> str:
                x = shown.value(float(written.replace(",", "")))
                return written if shown.factor == 1 else f"{float(f'{x:.3g}'):,.12g}"

            return f"{number(match[1]) + match[2] if match[1] else ''}{number(match[3])} {shown.unit}"

        return re.sub(AMOUNT, converted, text)
