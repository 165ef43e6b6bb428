"""The replies to what-ifs, advice and the capacity, as tables on the terminal."""

from collections.abc import Sequence
from typing import Any

from twin.cli.output import amount, cell, print_table, warn

_SLUDGE = ("sludge_age", "sludge age", "d"), ("mlss", "MLSS", "g/m³"), ("wasted", "sludge wasted", "kg/d")


def print_whatif(plant: Any, found: Any) -> None:
    display, both = plant.display, [found["baseline"], found["scenario"]]
    rows = []
    for name in found["scenario"]["signals"]:
        shown = display.of(plant.signals[name].unit, name)
        row = [f"{name}, {shown.unit}" if shown.unit else name]
        for x in (future["signals"][name] for future in both):
            highest = x["p50"].index(max(x["p50"]))
            median, low, high = (cell(float(f"{shown.value(x[key][highest]):.3g}")) for key in ("p50", "p05", "p95"))
            row += [f"{median} ({low} to {high})", f"{max(x['risk']):.0%}" if "risk" in x else ""]
        effect = found["effect"].get(name)
        rows.append([*row, "{p50:.2f} ({p05:.2f} to {p95:.2f})".format(**effect) if effect else ""])
    rows += [[label, cell(before), "", cell(after), "", ""] for label, before, after in _spending(found, both)]
    print_table(("highest day", "as now", "worst risk", "changed", "worst risk", "factor on the mean"), rows)
    print()
    sludge = [future["sludge"].get(when, {}) for when in ("week", "settled") for future in both]
    week = f"on day {plant.file.schedule.horizon_days}, as now"
    print_table(("", week, "changed", "settled, as now", "changed"), _sludge_rows(display, sludge))
    if found["days"] > plant.file.schedule.horizon_days:
        _print_months(display, found)
        print()
        print_table(("at its worst", "as now", "changed"), _guard_rows(display, both))
    if found["moved"]:
        print()
        moved = [
            (x["label"], *(amount(display, x[key], x["unit"], x["signal"]) for key in ("baseline", "scenario")))
            for x in found["moved"]
        ]
        print_table(("what moves much, on average", "as now", "changed"), moved)
    _print_notes(display, found)


def print_comparison(plant: Any, found: dict[str, Any]) -> None:
    display, first = plant.display, next(iter(found.values()))
    futures = [first["baseline"], *(x["scenario"] for x in found.values())]
    worst = [_worst_months(future) for future in futures]
    rules = dict.fromkeys(rule for own in worst for rule in own)
    rows: list[Any] = [(display.sentence(rule), *(own.get(rule, "-") for own in worst)) for rule in rules]
    rows += _guard_rows(display, futures)
    rows += [(label, *map(cell, values)) for label, *values in _spending(first, futures)]
    means = [{key: _mean_of_months(future, key) for key, _, _ in _SLUDGE} for future in futures]
    rows += [(label, *map(cell, values)) for label, *values in _sludge_rows(display, means)]
    print_table((f"over {first['days']} days", "as now", *map(cell, found)), rows)
    basis = list(dict.fromkeys(text for x in found.values() for text in x["basis"]))
    warnings = [f"{name}: {text}" for name, x in found.items() for text in x["warnings"]]
    _print_notes(display, {"basis": basis, "warnings": warnings})


def print_capacity(plant: Any, found: Any) -> None:
    display = plant.display
    print(display.sentence(found["summary"]), end="\n\n")
    if found["growth"]:
        keys, flow = ("now", "capacity", "low", "high"), display.of("m³/d")
        rows = [
            (f"flow, {flow.unit}", *(flow.value(found["flow"][key]) for key in keys)),
            ("people", *(found["people"][key] for key in keys)),
        ]
        print_table(("", "today", "capacity", "from", "to"), rows)
        print()
    limits = [
        (display.sentence(x["label"]), f"{'' if x['reached'] else 'over '}{x['growth']:.2f}", x["month"] * x["reached"])
        for x in found["limits"]
    ]
    print_table(("limit", "growth", "tightest in"), limits)
    if found["growth"] and found["settings"]:
        settings = (_setting(plant, name, value) for name, value in found["settings"].items())
        sludge = (f"{label} {amount(display, found['sludge'][key], unit)}" for key, label, unit in _SLUDGE)
        print(f"\nThat takes {' and '.join(settings)}. Over the year: {', '.join(sludge)}.")
    _print_notes(display, found)


def print_advice(plant: Any, found: Any) -> None:
    display, choices = plant.display, [found["current"], found["advised"]]
    print(display.sentence(found["summary"]), end="\n\n")
    rows: list[Any] = []
    for name in found["current"]["settings"]:
        unit = plant.signals[name].unit if name in plant.signals else ""
        label = ", ".join(filter(None, [name, display.of(unit, name).unit])) + " (at an end)" * (
            name in found["at_end"]
        )
        rows.append((label, *(display.value(x["settings"][name], unit, name) for x in choices)))
    rows += _sludge_rows(display, [x["sludge"] for x in choices])
    rows.append(("energy, kWh/d", *(x["energy"] for x in choices)))
    if found["current"]["cost"] is not None:
        rows.append((_a_days_cost(found), *(x["cost"] for x in choices)))
    rows += [(f"risk for {name}", *(f"{x['risks'][name]:.0%}" for x in choices)) for name in choices[0]["risks"]]
    rows += _guard_rows(display, choices)
    header = f"over {found['days']} days", "now", "advised" if found["safe"] else "not shown to be safe"
    columns = 2 if choices[0]["settings"] == choices[1]["settings"] else 3
    print_table(header[:columns], [row[:columns] for row in rows])
    steps = found["trial"]["steps"] if found["trial"] else found["watch"] * found["safe"]
    print("", *map(display.sentence, steps), f"Ask again on {found['ask_again']}.", sep="\n")
    _print_notes(display, found)


def _print_months(display: Any, found: Any) -> None:
    before, after = found["baseline"]["months"], found["scenario"]["months"]
    rules = list(dict.fromkeys(_rule(x) for month in after for x in month["rules"]))
    rows = []
    for months in zip(before, after):
        risks = [{_rule(x): f"{x['risk']:.0%}" for x in month["rules"]} for month in months]
        figures = [[x["energy"] for x in months], [display.value(x["sludge"]["wasted"], "kg/d") for x in months]]
        figures += [[x["cost"] for x in months]] if found["scenario"]["cost"] else []
        pairs = [[own.get(rule) for own in risks] for rule in rules] + figures
        broken = ", ".join(x["name"] for x in months[1]["guards"] if x["use"] > 1)
        rows.append((months[0]["month"], *(" → ".join(map(cell, pair)) for pair in pairs), broken))
    print()
    for number, rule in enumerate(rules, 1):
        print(f"Rule {number}: {display.sentence(rule)}")
    header = [f"risk, rule {number}" for number in range(1, len(rules) + 1)]
    header += ["kWh/d", f"sludge, {display.of('kg/d').unit}", *[_a_days_cost(found)] * bool(found["scenario"]["cost"])]
    print_table(("as now → changed", *header, "guards broken"), rows)


def _rule(risk: Any) -> str:
    return f"{risk['label']} {risk['rule']}"


def _worst_months(future: Any) -> dict[str, str]:
    risks = sorted((x["risk"], month["month"], _rule(x)) for month in future["months"] for x in month["rules"])
    return {f"risk: {rule}": f"{risk:.0%} in {month}" if risk else "0%" for risk, month, rule in risks}


def _mean_of_months(future: Any, key: str) -> float | None:
    known = [(x["days"], x["sludge"][key]) for x in future["months"] if x["sludge"][key] is not None]
    return sum(days * x for days, x in known) / sum(days for days, _ in known) if known else None


def _spending(found: Any, futures: Sequence[Any]) -> list[Any]:
    rows = [("kWh/d", *(x["energy"]["total"] for x in futures))]
    rows += [("kWh/d from gas", *(x["energy"].get("generated") for x in futures))] * (
        "generated" in futures[-1]["energy"]
    )
    cost = _a_days_cost(found), *(x["cost"].get("total") for x in futures)
    return rows + [cost] * any(x["cost"] for x in futures)


def _a_days_cost(found: Any) -> str:
    return f"cost, {found['currency']}/d" if found["currency"] else "cost a day"


def _guard_rows(display: Any, columns: Sequence[Any]) -> list[Any]:
    def shown(x: Any) -> str:
        value, limit = (amount(display, float(f"{x[key]:.3g}"), x["unit"]) for key in ("value", "limit"))
        return f"{value} ({'BEYOND' if x['use'] > 1 else 'limit'} {limit})"

    by_name = [{x["name"]: shown(x) for x in column["guards"]} for column in columns]
    return [(name, *(x.get(name, "-") for x in by_name)) for name in dict.fromkeys(y for x in by_name for y in x)]


def _sludge_rows(display: Any, columns: Sequence[Any]) -> list[Any]:
    return [
        (f"{label}, {display.of(unit).unit}", *(display.value(x.get(key), unit) for x in columns))
        for key, label, unit in _SLUDGE
    ]


def _setting(plant: Any, name: str, value: float) -> str:
    unit = plant.signals[name].unit if name in plant.signals else "d"
    return f"{name} = {amount(plant.display, value, unit, name)}"


def _print_notes(display: Any, found: Any) -> None:
    if found.get("basis"):
        print("", *map(display.sentence, found["basis"]), sep="\n")
    for text in found["warnings"]:
        warn(display.sentence(text))
