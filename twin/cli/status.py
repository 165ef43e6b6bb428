"""`twin status` on the terminal."""

from typing import Any

from twin.cli.output import amount, print_table
from twin.plant.catalogue import parts
from twin.plant.display import Display
from twin.plant.plant import Plant
from twin.plant.quantities import unit_of
from twin.replies.shapes import Calibration, Status, Wasting


def print_status(plant: Plant, found: Status, attempts: list[Calibration]) -> None:
    display = plant.display
    print(f"{found['plant']}: the service is {'running' if found['running'] else 'not running'}.")
    print(f"Last forecast: {found['issued'] or 'none yet'}. Health: {found['health']}.")
    remarks = [x["remark"] for x in found["links"].values() if x.get("remark")]
    for text in found["problems"] + remarks:
        print(f"! {text}")
    for breach in found["breaches"][:5]:
        print(f"Breach: {display.sentence(breach['text'])}")
    wet = [x["signal"] for x in found["alerts"] if x.get("cause") == "rain"]
    tables: dict[tuple[str, ...], list[Any]] = {
        ("limit", "risk on the worst day"): [
            (name, f"{risk:.0%}" + ", from rain" * (name in wet)) for name, risk in found["risks"].items()
        ],
        ("the sludge, by your own sums",): [(x,) for x in _sums(display, found["wasting"])] if found["wasting"] else [],
        ("the sludge, by the model", "today", "safe"): _sludge(display, found["wasting"]) if found["wasting"] else [],
        ("wasting",): [(x,) for x in _wasting(display, found["wasting"])] if found["wasting"] else [],
        ("assumed", "value"): [(n, amount(display, x, unit_of(parts(n)[1]), n)) for n, x in found["assumed"].items()],
        ("plan or forecast", "issued", "until"): [(n, x["issued"], x["until"]) for n, x in found["plans"].items()],
        ("findings",): [(x["text"],) for x in found["findings"]],
        ("signal", "last value", "unit", "at", ""): [
            (n, display.value(x["value"], x["unit"], n), display.of(x["unit"], n).unit, x["time"], x["label"])
            for n, x in found["signals"].items()
        ],
        ("link", "stored", "skipped", "unsent", "last skipped"): [
            (name, x["stored"], x["skipped"], x["unsent"], x["last_skipped"]) for name, x in found["links"].items()
        ],
        ("calibration", "at", "trigger", "verdict", "reason"): [
            (x["id"], x["time"], x["trigger"], x["verdict"], x["reason"]) for x in attempts
        ],
    }
    for header, rows in tables.items():
        if rows:
            print()
            print_table(header, rows)


def _sums(display: Display, found: Wasting) -> list[str]:
    if not (sums := found.get("sums")):
        return []

    def product(*keys: str) -> str:
        signals = {"waste_flow": sums["wasting_signal"]}
        terms = ((sums["terms"][key], signals.get(key, "")) for key in keys)
        return " × ".join(f"{x['label']} {amount(display, x['value'], x['unit'], signal)}" for x, signal in terms)

    held, lines = product("volume", "mlss"), []
    lost = f" + {product('effluent_flow', 'effluent_solids')}" * bool(sums["terms"]["effluent_solids"]["value"])
    if age := sums["sludge_age"]:
        lines += [f"Sludge age {age:.3g} d = ({held}) / ({product('waste_flow', 'waste_solids')}{lost})"]
        lines += [sums["why"]["sludge_age"]]
    if food := sums["food_to_mass"]:
        lines += [f"F/M {food:.2g} 1/d = ({product('food_flow', 'food')}) / ({held})", sums["why"]["food_to_mass"]]
    lines += [f"To work out the sludge age by hand, measure: {', '.join(sums['needs'])}."] * bool(sums["needs"])
    return [display.sentence(x) for x in lines if x]


def _sludge(display: Display, found: Wasting) -> list[tuple[str, str, str]]:
    rows = []
    for x in found["figures"].values():
        side, bound = ("at least", x["least"]) if x["least"] else ("at most", x["most"])
        safe = f"{side} {amount(display, bound, x['unit'])}" if bound else ""
        rows.append((x["label"], amount(display, x["value"], x["unit"]), safe))
    return rows


def _wasting(display: Display, found: Wasting) -> list[str]:
    if found["volume"] is None:
        return found["warnings"]
    each = f"on each of {days} days a week" if (days := found["days_a_week"]) < 7 else ""
    lines = [f"As things stand, {amount(display, found['volume'], 'm³')} {each or 'a day'}."]
    if not (x := found["target"]):
        lines.append("For today's volume, give a target with --sludge-age or --mlss.")
    if x and x.get("by_hand") is not None:
        lines.append(f"By your own sum, waste {amount(display, x['by_hand'], 'm³')} {each or 'today'}.")
    if x and x["volume"] is not None:
        age, mlss = amount(display, x["sludge_age"], "d"), amount(display, x["mlss"], "g/m³")
        lines.append(
            f"By the model, waste {amount(display, x['volume'], 'm³')} {each or 'today'}: a sludge age of {age}, "
            f"and, if kept up, an MLSS of {mlss} in {found['days']} days."
        )
    return lines + found["warnings"] + found["basis"]
