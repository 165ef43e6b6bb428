"""What the ensemble has learnt of the plant, in sentences: only what is large, lasting and beyond doubt."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from twin.arrays import Z90, Array, last_run
from twin.assimilation.ensemble import Ensemble, Learnt, Upset
from twin.assimilation.factors import INSTRUMENT, Factor
from twin.balances import words
from twin.balances.reconciling import Balance
from twin.plant.catalogue import Signal
from twin.plant.plant import Plant

MOST_FINDINGS = 5
UPSET = "upset"  # the subject of that finding
_SURE, _NEW = 2.5, 2.25  # standard deviations. A change needs fewer, as most doubt is about the level
_LEAST_DIFFERENCE, _LEAST_CHANGE, _LEAST_MISS = np.log([1.12, 1.2, 1.2])
_LASTING_DAYS, _NEWS_DAYS, _CONFIRMING_DAYS = 28, 60, 3
_LEAST_RESULTS = 10


@dataclass(frozen=True)
class Finding:
    subject: str
    text: str
    factor: float  # over what the plant file or meter says, or over what was before
    low: float  # of the 90 % interval
    high: float
    since: date


def findings(factors: Sequence[Factor], learnt: Mapping[date, Learnt], ensemble: Ensemble) -> Iterator[Finding]:
    """Changes first, as they are news."""
    series = {x.name: {day: known[x.name] for day, known in learnt.items() if x.name in known} for x in factors}
    tracks = [(x, list(days), np.transpose([*days.values()])) for x in factors if (days := series[x.name])]
    watched = (x for x in factors if x.subject and x.name in ensemble.factors)
    changes = {x.name: found for x in watched if (found := _change(x, *_alone(x, learnt, ensemble)))}
    yield from changes.values()
    differences = (_difference(x, days, *track) for x, days, track in tracks if x.sentence and x.name not in changes)
    levels = {x.name: track[0, -_LASTING_DAYS:].mean() for x, _, track in tracks}
    # Where a probe and the lab agree, it is the model that is off.
    agreed = {x.name for x, *_ in tracks for other in x.witnesses if _shares(levels.get(other, 0.0), levels[x.name])}
    yield from (x for x in differences if x and x.subject not in agreed)


def long_missed(signal: Signal, days: Sequence[date], misses: Array) -> Finding | None:
    """A finding if the model has long been on one side of a signal.

    `misses` are the logarithms of each day's result over the model's value, or NaN.
    """
    known = np.flatnonzero(np.isfinite(misses))
    if len(known) < _LEAST_RESULTS:
        return None
    low, size, high = np.quantile(misses[known], [0.15, 0.5, 0.85])
    if low * high <= 0 or abs(size) < _LEAST_MISS:
        return None
    spread = (high - low) / 2 / np.sqrt(len(known) / 3)  # the misses of some three results go together
    sentence = f"The model cannot follow {signal.label}, whose results have been about {{amount}} {{higher}}"
    return _finding(signal.name, sentence, INSTRUMENT, size, spread, days[known[0]])


def off_setpoint(setpoint: Signal, level: float, given: float, today: date) -> Finding:
    text = (
        f"The probe of {setpoint.place} has read about {level:.2g} for a week, where {setpoint.name} is {given:g}, so "
        "Twin takes that as its set point. Correct the plant file, or check whether the loop is at its limit."
    )
    factor = level / max(given, 0.01)
    return Finding(setpoint.name, text, factor, factor, factor, today - timedelta(7))


def of_upset(signal: Signal, upset: Upset) -> Finding:
    value, expected = (f"{float(f'{x:.2g}'):,g} {signal.unit}".strip() for x in (upset.value, upset.expected))
    text = (
        f"The plant is upset since {upset.since.day} {upset.since:%B %Y}: {signal.label} has gone to {value}, where "
        f"{expected} was expected. The forecast follows it. Check the instrument, the air, and what the sewer brings."
    )
    factor = upset.value / max(upset.expected, 0.01)
    return Finding(UPSET, text, factor, factor, factor, upset.since)


def of_gap(plant: Plant, gap: Balance, today: date) -> Finding:
    text = f"The {words.title(gap)} has not closed for {gap.lasted} days. {words.blame(plant, gap)}"
    since = gap.since or today - timedelta(gap.lasted)
    if suspect := gap.culprit:
        return Finding(suspect.signal, text, suspect.factor, suspect.low, suspect.high, since)
    leaves = 1 - gap.gap
    return Finding(f"{gap.of} balance", text, leaves, leaves - gap.margin, leaves + gap.margin, since)


def on_bounds(names: Sequence[str], today: date) -> Finding:
    text = (
        f"The last fit pushed {', '.join(names)} to their bounds, so the plant differs from its file in a way that no "
        "parameter explains. Check the sizes, flows and units with `twin check`."
    )
    return Finding("calibration", text, 1.0, 1.0, 1.0, today)


def _shares(other: float, own: float) -> bool:
    return other * np.sign(own) > abs(own) / 2


def _difference(factor: Factor, days: list[date], means: Array, spreads: Array) -> Finding | None:
    size, spread = means[-_LASTING_DAYS:].mean(), spreads[-_LASTING_DAYS:].mean()
    first = len(days) - int(last_run(means * np.sign(size) >= abs(size) / 2).sum())
    if abs(size) < max(_SURE * spread, _LEAST_DIFFERENCE) or len(days) - first < _LASTING_DAYS:
        return None
    return _finding(factor.name, factor.sentence, factor.check, size, spread, days[first])


def _alone(factor: Factor, learnt: Mapping[date, Learnt], ensemble: Ensemble) -> tuple[list[date], Array, float]:
    """Its daily means and present spread as if its partners had stood still, by regression on them among the members.

    The filter shares a change of one rate among all that acts on it, so that no single factor shows it beyond doubt.
    """
    names = [factor.name, *(x for x in factor.partners if x in ensemble.factors)]
    logs = np.array([ensemble.factors[x] - ensemble.factors[x].mean() for x in names])
    weights = np.append(1, -np.linalg.lstsq(logs[1:].T, logs[0], rcond=None)[0])
    days = [day for day, known in learnt.items() if all(x in known for x in names)]
    means = np.reshape([[learnt[day][x][0] for x in names] for day in days], (-1, len(names)))
    return days, means @ weights, float((weights @ logs).std(ddof=1))


def _change(factor: Factor, days: list[date], means: Array, spread: float) -> Finding | None:
    """The step that best splits the last weeks. One within the doubt is only learning."""
    splits = np.arange(max(2 * _LASTING_DAYS, len(days) - _NEWS_DAYS), len(days) - _CONFIRMING_DAYS)
    if not len(splits):
        return None
    steps = [means[i : i + 7].mean() - means[i - 7 : i].mean() for i in splits]
    split = splits[np.argmax(np.abs(steps))] - 2  # the filter takes some days to follow
    before = slice(split - _LASTING_DAYS, split)
    size = means[-_CONFIRMING_DAYS:].mean() - means[before].mean()
    if abs(size) < max(_NEW * spread, _LEAST_CHANGE):
        return None
    sentence = f"{factor.subject} has {{risen}} by about {{amount}}"
    return _finding(factor.name, sentence, factor.check, size, spread, days[split])


def _finding(subject: str, sentence: str, check: str, size: float, spread: float, since: date) -> Finding:
    low, factor, high = (float(np.exp(size + z * spread)) for z in (-Z90, 0, Z90))
    near, amount, far = sorted(5 * round(20 * max(np.sign(size) * (x - 1), 0)) for x in (low, factor, high))
    pairs = {"more": ("less", "more"), "higher": ("lower", "higher"), "risen": ("fallen", "risen")}
    filled = {key: pair[bool(size > 0)] for key, pair in pairs.items()} | {"amount": f"{amount} %"}
    text = re.sub(r"\{(\w+)\}", lambda x: filled.get(x[1], x[0]), sentence)  # a label may hold braces of its own
    text += f" ({near} to {far} %), since {since.day} {since:%B %Y}. Check {check}."
    return Finding(subject, text, factor, low, high, since)
