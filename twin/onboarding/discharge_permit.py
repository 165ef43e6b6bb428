"""A US plant's signals and limits, from the regulator's download of its discharge monitoring reports."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any

from connectors.files.discharge_reports import Report, is_download, reports_on
from connectors.files.header import LOAD
from connectors.files.rows import sheets_of
from twin.errors import InputError
from twin.plant.quantities import conversion

# By the regulator's parameter code.
_QUANTITIES = {
    **{"00310": "bod", "80082": "cbod", "00340": "cod", "00335": "cod", "81017": "cod", "00530": "tss"},
    **{"00610": "nh4", "00620": "no3", "00630": "no3", "00625": "tkn", "00600": "tn", "00640": "tin", "00605": "norg"},
    **{"00665": "tp", "00671": "po4", "00300": "oxygen", "00400": "ph", "50050": "flow", "00056": "flow"},
}
_REMOVALS = {"81010": "bod", "80091": "cbod", "80358": "cbod", "81011": "tss"}
_PLACES = {"Effluent Gross": "effluent", "Raw Sewage Influent": "influent"}
# The first pattern that a statistic fits gives its period.
_PERIODS = {
    r"GEO|ROLL|TOT|MED": None,
    r"\bWK|\b7 ?DA": "week",
    r"^(MO|30 ?DA)\s*AV|^MN % RMV": "month",
    r"^ANN\w* AV": "year",
    r"^(DAILY M[XN]|MAXIMUM|MINIMUM|MO M(AX|IN)|INST M(AX|IN))": "day",
}
_MEANS = "MO AVG", "30DA AVG", "DAILY AV", "AVERAGE"  # which can stand for the period's results, the best first


@dataclass
class Permit:
    signals: dict[str, str | None] = field(default_factory=dict)  # by each series' name
    limits: dict[str, list[dict[str, Any]]] = field(default_factory=dict)  # as under [limits]
    left_out: list[str] = field(default_factory=list)  # the limits that Twin cannot judge


def read(paths: Sequence[Path]) -> Permit:
    """The signals and limits of the main outfall, which is the one with the most results.

    Other kinds of file give nothing.
    """
    reports = [x for path in paths for sheet in sheets_of(path) if is_download(sheet) for x in reports_on(sheet)]
    if len(permits := sorted({x.permit for x in reports})) > 1:
        raise InputError(
            f"the reports are of {len(permits)} permits, such as {permits[0]}. Download one plant's alone."
        )
    found = Permit(dict.fromkeys(x.name for x in reports))
    discharges = Counter(x.outfall for x in reports if x.value and x.location == "Effluent Gross")
    main = [x for x in reports if x.outfall in dict(discharges.most_common(1)) or x.location != "Effluent Gross"]
    for x in sorted((x for x in main if x.statistic in _MEANS), key=lambda x: _MEANS.index(x.statistic)):
        signal = f"{_PLACES.get(x.location)}.{_QUANTITIES.get(x.code)}"
        if x.value and "None" not in signal and not LOAD.fullmatch(x.unit) and signal not in found.signals.values():
            found.signals[x.name] = signal
    _add_limits(found, main)
    return found


def _add_limits(permit: Permit, reports: list[Report]) -> None:
    """Those of the last twelve months. One that differs between months is seasonal."""
    last = max((x.end for x in reports), default=None)
    recent = sorted((x for x in reports if last and last - x.end < timedelta(360)), key=lambda x: x.end)
    months = {x.end.month for x in recent}
    by_name: dict[str, dict[int, Report]] = defaultdict(dict)
    for x in recent:
        by_name[x.name][x.end.month] = x
    for name, own in by_name.items():
        by_limit = defaultdict(list)
        for month, x in own.items():
            by_limit[x.limit].append(month)
        for limit, holding in by_limit.items():
            report = own[holding[0]]
            if not re.fullmatch(r"\d*\.?\d+(e[+-]\d+)?", limit) or not float(limit):
                continue
            if not (rule := _rule(report)):
                permit.left_out.append(f"{name.partition(' ')[2]}: {report.limit_sign} {float(limit):g}")
                continue
            # A limit that is reported each quarter holds all year, and one for May to October does not.
            is_run = any(month % 12 + 1 in holding for month in holding)
            is_seasonal = len(by_limit) > 1 or (is_run and set(holding) != months)
            signal, keys = rule
            permit.limits.setdefault(signal, []).append(keys | ({"months": sorted(holding)} if is_seasonal else {}))


def _rule(x: Report) -> tuple[str, dict[str, Any]] | None:
    period = next((period for pattern, period in _PERIODS.items() if re.search(pattern, x.statistic)), None)
    limit = float(x.limit)
    if x.code in _REMOVALS and 1 <= limit < 100:
        return f"effluent.{_REMOVALS[x.code]}", {"removal": limit, "period": "month"}
    if not (period and x.code in _QUANTITIES and x.location == "Effluent Gross"):
        return None
    quantity = _QUANTITIES[x.code]
    is_floor = x.limit_sign.startswith(">") or bool(re.search(r"MIN|DAILY MN", x.statistic) and not x.limit_sign)
    if x.limit_unit in ("lb/d", "kg/d"):
        keys: dict[str, Any] = {"load": limit, "unit": x.limit_unit}
    else:
        try:
            is_own = conversion(quantity, x.limit_unit) == (1, 0)
        except InputError:
            return None
        keys = {"min" if is_floor else "max": limit} | ({} if is_own else {"unit": x.limit_unit})
    keys |= {"spot": True} if x.statistic.startswith("INST") or (quantity == "ph" and period == "day") else {}
    return f"effluent.{quantity}", keys | ({} if period == "day" else {"period": period})
