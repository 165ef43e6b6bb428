"""Each signal's instruments, as the plant file names them and as the data and the store have them."""

from dataclasses import dataclass

from twin.history.history import History
from twin.plant.instruments import Instrument
from twin.store import Store


@dataclass(frozen=True)
class Listed:
    signal: str
    sample: str
    name: str
    tag: str | None
    unit: str | None
    delay_days: float
    values: int  # in the data that were given


def instruments_in(history: History, store: Store | None) -> list[Listed]:
    plant = history.plant
    counts = {Instrument(x.signal, x.kind, x.name): 0 for x in plant.entries if x.kind is not None}
    counts |= dict.fromkeys(store.measurements.instruments() if store else (), 0)
    counts |= {x: len(samples) for name in history.signals for x, samples in history.instruments(name).items()}
    options = {x: plant.entry_of(x).options for x in sorted(counts)}
    return [Listed(x.signal, x.kind.word, x.name, y.tag, y.unit, y.delay_days, counts[x]) for x, y in options.items()]
