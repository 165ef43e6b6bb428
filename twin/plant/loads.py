"""The loads on a plant's parts, from the flows and concentrations of its places."""

from collections.abc import Iterator, Mapping

from twin.arrays import Number, Values
from twin.plant.plant import Plant
from twin.units.unit import Loading

BOD_A_PERSON = 0.06  # kg/d
PEAK_HOUR = 1.5  # times the mean flow, in dry weather


def load_on_biology(plant: Plant, signals: Values, quantity: str) -> Number:
    """In kg/d: what the sewage brings, less what primary settling takes out and what bypasses the tanks."""
    entering = ((source, flow) for source, target, flow in _raw_ways(plant, signals) if target in plant.sheet.biology)
    return sum(flow * signals[f"{source}.{quantity}"] for source, flow in entering) / 1000


def spilled(plant: Plant, signals: Values) -> Number:
    """The m³/d of sewage that go on to the effluent without passing a tank. It needs the flows of the raw places."""
    sheet = plant.sheet
    kept = {*sheet.raw, *sheet.biology, *sheet.sludge_line, "waste"}
    return sum(flow for _, target, flow in _raw_ways(plant, signals) if target not in kept)


def _raw_ways(plant: Plant, signals: Values) -> Iterator[tuple[str, str, Number]]:
    """Each way that untreated water takes: from where, to where, and its flow."""
    sheet = plant.sheet
    ends = {name: x.to for table in (sheet.pumps, sheet.bypasses, plant.file.streams) for name, x in table.items()}
    yield from ((name, target, signals[f"{name}.flow"]) for name, target in ends.items() if name in sheet.raw)
    for source in (name for name in sheet.overflows if name in sheet.raw):
        bypassed = sum(signals[f"{name}.flow"] for name, weir in sheet.bypasses.items() if weir.source == source)
        for target, share in sheet.overflows[source].items():
            share = signals.get(f"{source}.to_{target}", share)
            yield source, target, share * (signals[f"{source}.flow"] - bypassed)


def loadings(plant: Plant, means: Mapping[str, float]) -> Iterator[tuple[str, Loading]]:
    """The design figures of each unit, for the part of it that is in service."""
    for name, unit in plant.sheet.units.items():
        outlets = [name, *(label for label, pump in plant.sheet.pumps.items() if pump.source == name)]
        solids = sum(means[f"{x}.flow"] * means[f"{x}.tss"] for x in outlets)
        share = means.get(f"{name}.in_service", plant.values[f"{name}.in_service"])
        if share:
            yield from ((name, x) for x in unit.loadings(means[f"{name}.flow"] / share, solids / share))
