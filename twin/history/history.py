"""All measurements and plans of a plant, what was known of them at a time, and each day's mean."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from twin.arrays import Array
from twin.history.clock import DAY, HOUR
from twin.history.means import daily_means, restated
from twin.history.samples import NO_SAMPLES, Samples, added, merged
from twin.history.series import is_lively, on_grid
from twin.plant.catalogue import INFLOW, RAIN
from twin.plant.instruments import Instrument
from twin.plant.plant import Plant
from twin.plant.totals import summands

_NEAR = 1.5 * HOUR  # a reading this near to a planned one takes its place


def _with_plans(measured: Samples, plans: Samples, *, held: bool) -> Samples:
    """A plan gives way to a newer one, and then to what was measured. A `held` reading stands until the next."""
    plans = plans[(np.diff(plans.time, append=np.inf) != 0) | (np.diff(plans.end, append=np.inf) != 0)]
    if not len(measured):
        return plans
    near, reached = np.where(plans.end > plans.time, 0.0, _NEAR), np.maximum.accumulate(measured.end)
    before = np.searchsorted(measured.time, plans.end + near)
    covered = (before > 0) & (reached[before - 1] > plans.time - near) & (plans.end <= reached[-1])
    if held and len(readings := measured.readings):
        covered |= (plans.time > readings.time[0]) & (plans.end <= readings.time[-1])
    return merged([plans[~covered], measured])


@dataclass(frozen=True)
class History:
    plant: Plant
    signals: Mapping[str, Samples]
    plans: Mapping[str, Samples] = field(default_factory=dict)  # and forecasts, of inputs
    edits: Mapping[str, Samples] = field(default_factory=dict)  # the course of settings that the plant file has changed
    now: float = np.inf  # as of which it is known; what lies later is planned

    def __getitem__(self, signal: str) -> Samples:
        """A sum of other signals is also known wherever they were sampled together."""
        own = self.signals.get(signal, NO_SAMPLES)
        if not (parts := [self[name] for name in summands(self.plant, signal)]):
            return own
        return merged([reduce(added, parts), own])

    def instruments(self, signal: str) -> dict[Instrument, Samples]:
        """The one that counts most comes first: composites, then grabs, then probes."""
        samples, names = self[signal], self.plant.instrument_names(signal)
        return {Instrument(signal, kind, names[x]): samples[rows] for (kind, x), rows in samples.series.items()}

    def holds(self, signal: str) -> bool:
        """Whether its readings stand until the next. Oxygen that is read by hand is not known in between."""
        if between := self.plant.between(signal):
            return between == "hold"
        by_hand = self.plant.signals[signal].quantity == "oxygen" and not self[signal].probes
        return self.plant.is_held(signal) and not by_hand and not is_lively(self[signal].readings)

    def daily_means(self, signal: str, edges: Array, samples: Samples | None = None) -> Array:
        """Of all its samples, or of these. What comes in is averaged by flow, as a composite of it would be."""
        samples, about = self[signal] if samples is None else samples, self.plant.signals[signal]
        if not samples.readings:
            return daily_means(samples, edges)
        if about.place == "influent" and about.unit == "g/m³":
            flows = on_grid(self[INFLOW], samples.time, np.inf)
            return daily_means(samples, edges, np.nan_to_num(flows, nan=self.plant.values[INFLOW]).clip(1e-9))
        return daily_means(restated(samples, edges) if self.holds(signal) else samples, edges)

    def as_of(
        self, now: float, since: float = -np.inf, revealed: Collection[str] = (), until: float = -np.inf
    ) -> "History":
        """What was known at `now` and not found faulty by then. The `revealed` signals are seen up to `until`.

        Plans stand in for measurements. Forecasts of rain stay apart, as they are doubted.
        """

        def visible(name: str, samples: Samples, until: float) -> Samples:
            x = samples.between(since, np.inf)
            seen = (x.known <= now) | (x.time <= until) if name in revealed else x.known <= now
            return x[seen & ((x.flagged > now) | (x.flagged == np.inf))]

        signals = {name: visible(name, x, until) for name, x in self.signals.items()}
        plans = {name: kept for name, x in self.plans.items() if len(kept := visible(name, x, -np.inf))}
        for name in sorted(plans.keys() - {RAIN}):
            signals[name] = _with_plans(signals.get(name, NO_SAMPLES), plans[name], held=self.plant.is_held(name))
        return History(self.plant, {name: x for name, x in signals.items() if len(x)}, plans, self.edits, now)

    def planned(self, setting: str) -> Samples:
        """Its values for the time after now."""
        return self[setting][self[setting].end > self.now]

    def without_plans(self) -> "History":
        """As if no setting were planned to change, beyond any plan that is under way."""
        chosen = {name: x for name, x in self.signals.items() if self.plant.is_chosen(name) and x.end[-1] > self.now}
        past = {name: x[(x.time < self.now) | (x.end <= self.now)] for name, x in chosen.items()}
        return replace(self, signals={name: x for name, x in {**self.signals, **past}.items() if len(x)})

    def whole(self) -> "History":
        """Every sound measurement, however late."""
        return self.as_of(np.inf)

    @property
    def outputs(self) -> list[str]:
        return sorted(name for name in self.signals if not self.plant.is_input(name))

    @property
    def scored(self) -> list[str]:
        """The measured signals that are forecast."""
        return sorted({*self.outputs, *({INFLOW} & self.signals.keys())})

    @property
    def at_the_plant(self) -> Mapping[str, Samples]:
        """Without the rain, whose record often reaches far beyond the plant's, unless there is nothing else."""
        return {name: x for name, x in self.signals.items() if name != RAIN} or self.signals

    @property
    def span(self) -> tuple[float, float]:
        """From the first measurement at the plant to the end of the last."""
        times = [(samples.time[0], samples.end.max()) for samples in self.at_the_plant.values()]
        return min(start for start, _ in times), max(end for _, end in times)

    def earliest_change(self, since: float) -> float:
        """The earliest time that any news after `since` describes, plus its signal's usual delay."""
        earliest = np.inf
        for name, samples in self.signals.items():
            news = History(self.plant, {name: samples[samples.known > since]})
            for instrument, x in news.instruments(name).items():
                earliest = min(earliest, x.time[0] + self.plant.entry_of(instrument).options.delay_days * DAY)
        return earliest
