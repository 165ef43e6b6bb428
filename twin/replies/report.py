"""The tables of the month's or year's report. Each figure stands beside the earlier periods', with its basis."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from twin.decisions.capacity import Capacity
from twin.history.clock import days_from
from twin.plant.catalogue import GENERATED, INFLOW
from twin.plant.costs import unpriced
from twin.plant.loads import BOD_A_PERSON
from twin.plant.plant import Plant
from twin.replies import decisions
from twin.replies import review_shapes as shapes
from twin.replies.shapes import Standing
from twin.replies.tally import Amount, Tally, over, scaled, together
from twin.replies.views import described, numbers, rounded

_GASES = {
    "plant_n2o": "N₂O from the plant",
    "effluent_n2o": "N₂O from the effluent",
    "plant_ch4": "methane from the plant",
    "effluent_ch4": "methane from the effluent",
    "power": "power bought",
    "leak": "methane that leaks",
}
_COSTS = {"energy_cost": "power", "sludge_cost": "sludge", "chemical_cost": "chemicals", "discharge_cost": "fees"}
_USUAL_BY_FLOW, _USUAL_BY_PERSON = "usually 0.25 to 0.8 kWh/m³", "20 to 45 at good plants"
_Figure = Callable[[Tally], Amount]


def tables(tallies: Sequence[Tally], capacity: Capacity | None) -> list[shapes.Table]:
    found = _loads(tallies, capacity), _effluent(tallies), _energy(tallies), _running(tallies), _gases(tallies)
    kept: list[shapes.Table] = [{**x, "rows": [row for row in x["rows"] if any(row["cells"])]} for x in found]
    return [table for table in kept if table["rows"]]


def rules(plant: Plant, periods: Sequence[Sequence[Standing]]) -> Iterator[shapes.Rule]:
    """The report's rows for the permit. `periods` have each one's standings."""
    for rule in plant.rules:
        for bound in rule.bounds:
            own = [
                [x for x in standings if (x["signal"], x["rule"], x["bound"]) == (rule.signal, rule.text, bound.kind)]
                for standings in periods
            ]
            worst = min if bound.kind in ("min", "removal") else max
            yield {
                "label": plant.signals[rule.signal].label,
                "rule": f"{bound.text}, {rule.scope}",
                "bound": bound.kind,
                "limit": bound.limit,
                "unit": bound.unit,
                "periods": [
                    {
                        "windows": sum(x["kept"] is not None for x in standings),
                        "broken": sum(x["kept"] is False for x in standings),
                        "worst": worst((x["value"] for x in standings if x["value"] is not None), default=None),
                    }
                    for standings in own
                ],
            }


def courses(tally: Tally) -> list[shapes.Course]:
    """Of the inflow and each limited signal that was measured."""
    flow = INFLOW if tally.meters.has(INFLOW) else "effluent.flow"
    days = list(map(str, days_from(tally.first, tally.end)))
    measured = {name: tally.meters.measured(name) for name in dict.fromkeys([flow, *tally.plant.limits])}
    return [
        {**described(tally.plant, name), "day": days, "measured": numbers(values)}
        for name, values in measured.items()
        if np.isfinite(values).any()
    ]


def completeness(tallies: Sequence[Tally]) -> list[shapes.Completeness]:
    """Signals that were measured on equally many days share a row."""
    plant = tallies[0].plant
    counts = {
        name: [int(np.isfinite(x.meters.measured(name)).sum()) for x in tallies]
        for name in sorted({name for x in tallies for name in x.meters.history.signals})
    }
    ranked = sorted((name for name in counts if any(counts[name])), key=counts.__getitem__, reverse=True)
    return [
        {"label": ", ".join(plant.signals[name].label for name in names), "days": days}
        for days, names in groupby(ranked, counts.__getitem__)
    ]


def _row(
    tallies: Sequence[Tally], key: str, label: str, unit: str, figure: _Figure, note: str = "", signal: str = ""
) -> shapes.Row:
    cells = [_cell(figure(x)) if x.days else None for x in tallies]
    return {"key": key, "label": label, "unit": unit, "signal": signal, "cells": cells, "note": note}


def _cell(amount: Amount, low: float | None = None, high: float | None = None) -> shapes.Cell | None:
    if not math.isfinite(amount.value):
        return None
    return {
        "value": rounded(amount.value),
        "basis": "measured" if amount.measured else "modelled",
        "low": low,
        "high": high,
    }


def _people(tally: Tally) -> Amount:
    return scaled(tally.load("influent.bod"), 1 / BOD_A_PERSON)


def _loads(tallies: Sequence[Tally], capacity: Capacity | None) -> shapes.Table:
    def against(figure: _Figure, today: float, unit: str) -> str:
        if not (capacity and capacity.growth and math.isfinite(value := figure(tallies[0]).value)):
            return ""
        most = float(f"{capacity.growth * today:.3g}")
        return f"{100 * value / most:.0f} % of the capacity, {most:,.10g} {unit}".strip()

    flow, people = (capacity.flow, capacity.people) if capacity else (0.0, 0.0)
    rows = [
        _row(tallies, "flow", "mean flow", "m³/d", Tally.flow, against(Tally.flow, flow, "m³/d")),
        _row(tallies, "highest_flow", "highest day's flow", "m³/d", lambda x: x.flow(highest=True)),
        _row(tallies, "people", "people, by the BOD", "", _people, against(_people, people, "")),
    ]
    for quantity, label in ("bod", "BOD"), ("cod", "COD"), ("tn", "nitrogen"), ("tp", "phosphorus"):
        load = partial(Tally.load, name=f"influent.{quantity}")
        rows.append(_row(tallies, f"{quantity}_load", f"{label} load", "kg/d", load))
    notes = [decisions.capacity(capacity)["summary"]] if capacity else []
    return {"title": "Flows and loads", "rows": rows, "notes": notes}


def _effluent(tallies: Sequence[Tally]) -> shapes.Table:
    plant = tallies[0].plant
    measured = (
        name for name in plant.signals if plant.signals[name].place == "effluent" and tallies[0].meters.has(name)
    )
    rows = [
        _row(tallies, name, plant.signals[name].label, plant.signals[name].unit, partial(Tally.results, name=name))
        for name in dict.fromkeys([*plant.limits, *measured])
        if plant.signals[name].quantity != "flow"
    ]
    return {"title": "Mean results", "rows": rows, "notes": []}


def _energy(tallies: Sequence[Tally]) -> shapes.Table:
    def moving(x: Tally) -> Amount:
        return together([x.signal("plant.pumping_energy"), x.signal("plant.mixing_energy")])

    def own_share(x: Tally) -> Amount:
        return over(scaled(x.signal(GENERATED), 100), x.energy())

    def a_person(x: Tally) -> Amount:
        return over(scaled(x.energy(), 365), _people(x))

    rows = [
        _row(tallies, "aeration", "aeration", "kWh/d", lambda x: x.signal("plant.aeration_energy")),
        _row(tallies, "pumping", "pumping and mixing", "kWh/d", moving),
        _row(tallies, "energy", "all, over the period", "MWh", lambda x: scaled(x.energy(), x.days / 1000)),
        _row(tallies, "energy_by_flow", "by the flow", "kWh/m³", lambda x: over(x.energy(), x.flow()), _USUAL_BY_FLOW),
        _row(tallies, "energy_by_person", "for each person", "kWh a year", a_person, _USUAL_BY_PERSON),
    ]
    plant = tallies[0].plant
    for name in plant.sheet.digesters:
        rows.append(_row(tallies, f"{name}.gas", f"{name} gas", "Nm³/d", partial(Tally.signal, name=f"{name}.gas")))
    if plant.sheet.digesters:
        rows += [
            _row(tallies, "generated", "power from gas", "kWh/d", lambda x: x.signal(GENERATED)),
            _row(tallies, "own_share", "its share of the use", "%", own_share),
            _row(tallies, "spare_heat", "heat to spare", "kWh/d", lambda x: x.signal("plant.spare_heat")),
        ]
    note = (
        "This is the treatment's own power. Inlet pumps and buildings come on top, and the usual ranges include them."
    )
    return {"title": "Energy", "rows": rows, "notes": [note]}


def _running(tallies: Sequence[Tally]) -> shapes.Table:
    plant = tallies[0].plant
    rows = [_row(tallies, "sludge", "sludge, dry", "kg/d", lambda x: x.signal("plant.sludge_production"))]
    rows += [
        _row(tallies, name, f"{name} ({dose.chemical})", "kg/d", partial(Tally.signal, name=f"{name}.dose"))
        for name, dose in plant.file.doses.items()
    ]
    if not plant.file.prices.parts:
        return {"title": "Sludge and chemicals", "rows": rows, "notes": ["The plant file has no prices."]}
    for part, label in [*((x, f"cost of {_COSTS[x]}") for x in plant.file.prices.parts), ("cost", "all costs")]:
        unit = plant.signals[f"plant.{part}"].unit
        rows.append(_row(tallies, part, label, unit, partial(Tally.cost, name=f"plant.{part}")))
    currency = plant.file.prices.currency
    rows.append(
        _row(tallies, "total", "all, over the period", currency, lambda x: scaled(x.cost("plant.cost"), x.days))
    )
    notes = [f"Left out for want of a price: {', '.join(missing)}."] if (missing := unpriced(plant)) else []
    return {"title": "Sludge, chemicals and cost", "rows": rows, "notes": notes}


def _gases(tallies: Sequence[Tally]) -> shapes.Table:
    plant = tallies[0].plant

    def row(key: str, label: str, sources: Sequence[str], note: str = "") -> shapes.Row:
        cells = []
        for x in tallies:
            value, low, high = np.sum([x.emissions[source] for source in sources], axis=0) * x.days / 1000
            band = numbers([low, high]) if high > low else []
            cells.append(_cell(Amount(float(value)), *band) if x.days else None)
        return {"key": key, "label": label, "unit": "t CO₂e", "signal": "", "cells": cells, "note": note}

    own = {f"plant_{gas}" for gas in plant.file.emissions.given("n2o", "ch4")} | set(plant.file.emissions.given("leak"))
    sources = list(tallies[0].emissions)
    rows = [row(key, _GASES[key], [key], "by the plant's measured factor" * (key in own)) for key in sources]
    notes = ["By the IPCC's factors (2019) and the warming of its AR6. They cannot tell which setting is better."]
    if tallies[0].days and tallies[0].emissions["plant_ch4"].value == 0:
        notes.append(
            "The plant's own methane comes out as 0, as by these factors all of the BOD leaves with the sludge."
        )
    notes += ["Power is left out, as the plant file gives no grid_co2."] * ("power" not in sources)
    return {"title": "Greenhouse gases", "rows": [*rows, row("ghg", "all", sources)], "notes": notes}
