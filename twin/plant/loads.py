"""The loads on a plant's parts, from the flows and concentrations of its places."""

from collections.abc import Iterator, Mapping

from twin.arrays import Number, Values
from twin.plant.plant import Plant
from twin.units.unit import Loading


def load_on_biology(plant: Plant, signals: Values, quantity: str) -> Number:
    """In kg/d: what the sewage brings, less what primary settling takes out and what bypasses the tanks."""
    sheet = plant.sheet
    bypassed = {weir.source: signals[f"{name}.flow"] for name, weir in sheet.bypasses.items()}
    ways = [(name, x.to, signals[f"{name}.flow"]) for name, x in (sheet.pumps | sheet.bypasses).items()]
    ways += [(name, x.to, signals[f"{name}.flow"]) for name, x in plant.file.streams.items()]
    for source, shares in sheet.overflows.items():
        flow = signals[f"{source}.flow"] - bypassed.get(source, 0.0)
        ways += [(source, target, share * flow) for target, share in shares.items()]
    entering = ((source, flow) for source, target, flow in ways if source in sheet.raw and target in sheet.biology)
    return sum(flow * signals[f"{source}.{quantity}"] for source, flow in entering) / 1000


def loadings(plant: Plant, means: Mapping[str, float]) -> Iterator[tuple[str, Loading]]:
    """The design figures of each unit, for the part of it that is in service."""
    for name, unit in plant.sheet.units.items():
        outlets = [name, *(label for label, pump in plant.sheet.pumps.items() if pump.source == name)]
        solids = sum(means[f"{x}.flow"] * means[f"{x}.tss"] for x in outlets)
        share = means.get(f"{name}.in_service", plant.values[f"{name}.in_service"])
        if share:
            yield from ((name, x) for x in unit.loadings(means[f"{name}.flow"] / share, solids / share))
