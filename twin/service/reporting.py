"""Gather a month's or a year's report from the store, following the plant again for the days that it lacks."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from twin.balances import words
from twin.balances.reconciling import balances
from twin.cycle import STRIDE_DAYS
from twin.decisions.capacity import Capacity, capacity
from twin.decisions.causes import BEFORE_DAYS, explained
from twin.decisions.choices import DEFAULT_RISK
from twin.errors import InputError, listed
from twin.executors import Progress, part_of
from twin.forecast.outlook import Outlook
from twin.forecast.plans import Scenario
from twin.forecast.scorecard import recorded_bands
from twin.forecast.scores import score
from twin.history.clock import day_of, days_from, midnights
from twin.history.history import History
from twin.replies import report, review, review_shapes
from twin.replies.plant import modelled_day
from twin.replies.tally import Tally
from twin.service.hindsight import followed, history_of, last_day
from twin.service.periods import periods_in
from twin.service.publishing import MODELLED
from twin.store import Store

_GUESS_DAYS = 70  # of results before the period, from which the naive guesses start
_LEAST_DAYS = 28  # of record, for a capacity
_CHANGED, _MOST_CHANGES = 0.15, 3

_Modelled = dict[str, dict[str, float]]


class Period(NamedTuple):
    name: str
    first: date
    end: date


def periods_of(month: str | None, year: int | None, otherwise: date) -> list[Period]:
    """The one asked for, and those that it is held against. By default, the last month that has ended by that day."""
    if month and year is not None:
        raise InputError("give a month or a year, not both.")
    if year is not None:
        if not 1982 < year < 2099:
            raise InputError(f"there is no report for the year {year}. Write it in full, such as 2026.")
        return [Period(str(x), date(x, 1, 1), date(x + 1, 1, 1)) for x in (year, year - 1)]
    match = re.fullmatch(r"(19[89]\d|20\d\d)-(0?[1-9]|1[0-2])", month or "")
    if month and not match:
        raise InputError(f'"{month[:20]}" is no month. Write it like 2026-03.')
    following = otherwise + timedelta(1)
    count = 12 * int(match[1]) + int(match[2]) - 1 if match else 12 * following.year + following.month - 2
    starts = [
        (date(x // 12, x % 12 + 1, 1), date((x + 1) // 12, (x + 1) % 12 + 1, 1)) for x in (count, count - 1, count - 12)
    ]
    return [Period(f"{first:%B %Y}", first, end) for first, end in starts]


def report_of(
    store: Store,
    month: str | None,
    year: int | None,
    now: float,
    *,
    with_capacity: bool = True,
    progress: Progress | None = None,
) -> review_shapes.Report:
    plant, newest = store.plant, last_day(store, now)
    periods = periods_of(month, year, newest)
    first, end = periods[0].first, min(periods[0].end, newest + timedelta(1))
    history = history_of(store, periods[-1].first - timedelta(_GUESS_DAYS), max(end, first), now)
    if end <= first or not Tally(history, first, end, {}).days:
        raise InputError(f"nothing was measured in {periods[0].name}. The record ends on {newest}.")
    modelled: _Modelled = store.database.documents(MODELLED, str(periods[-1].first))
    earlier, outlook = _follow(store, history, periods, end, modelled, now, part_of(progress, 0, 0.5))
    tallies = [Tally(history, x.first, min(x.end, end), modelled) for x in periods]
    missing = [f"Nothing was measured in {x.name}." for x, tally in zip(periods, tallies) if not tally.days]
    if tallies[0].days < (periods[0].end - first).days:
        missing.insert(0, f"The record covers {tallies[0].days} days of {periods[0].name}. Totals are of those.")
    most = _capacity(outlook, missing, part_of(progress, 0.5, 0.95)) if with_capacity else None
    standings = [periods_in(store, x.first, x.end - timedelta(1), now)["rules"] for x in tallies]
    rules, skills = list(report.rules(plant, standings)), list(_skills(store, history, first, end))
    missing += ["The plant file has no permit."] * (not rules)
    missing += ["No forecast of these days has met a result. A backtest can replay them."] * (not skills)
    changes = list(_changes(earlier, outlook, tallies)) if year is None else list(_yearly_changes(tallies, periods))
    gaps = (x for x in balances(history, first, end) if x.closes is False)
    changes += [f"The {words.title(x)} does not close. {words.blame(plant, x)}" for x in gaps]
    return {
        "plant": plant.file.name,
        "first": str(first),
        "last": str(end - timedelta(1)),
        "periods": [x.name for x in periods],
        "days": [x.days for x in tallies],
        "summary": _summary(rules),
        "permit": rules,
        "courses": report.courses(tallies[0]),
        "tables": report.tables(tallies, most),
        "changes": changes,
        "completeness": report.completeness(tallies),
        "forecasts": skills,
        "missing": missing,
    }


def _follow(
    store: Store,
    history: History,
    periods: Sequence[Period],
    end: date,
    modelled: _Modelled,
    now: float,
    progress: Progress | None,
) -> tuple[Outlook, Outlook]:
    """Adds the days that `modelled` lacks. Gives the twin four weeks before the period's last month, and at its end."""
    wanted = [
        day for x in periods if Tally(history, x.first, x.end, {}).days for day in days_from(x.first, min(x.end, end))
    ]
    lacking = {day for day in wanted if "plant.sludge_production" not in modelled.get(str(day), {})}
    start = (end - timedelta(1)).replace(day=1) - timedelta(BEFORE_DAYS)
    stops = sorted(
        {start, end} | {min(day + timedelta(STRIDE_DAYS - day.toordinal() % STRIDE_DAYS), end) for day in lacking}
    )
    # A month of last year is followed on its own, as all the months between would take longer.
    breaks = [i for i in range(1, len(stops)) if (stops[i] - stops[i - 1]).days > 4 * STRIDE_DAYS]
    runs = [stops[i:j] for i, j in zip([0, *breaks], [*breaks, len(stops)])]
    kept: dict[date, Outlook] = {}
    for i, run in enumerate(runs):
        for stop, outlook in zip(run, followed(store, run, now, part_of(progress, i / len(runs), (i + 1) / len(runs)))):
            for day in lacking & outlook.checkpoint.ensembles.keys() - {outlook.today}:
                modelled[str(day)] = modelled_day(outlook, day)
                lacking.remove(day)
            kept |= {stop: outlook} if stop in (start, end) else {}
    return kept[start], kept[end]


def _capacity(outlook: Outlook, missing: list[str], progress: Progress | None) -> Capacity | None:
    if (outlook.today - day_of(outlook.known.span[0], outlook.plant.zone)).days < _LEAST_DAYS:
        missing.append("The capacity needs four weeks of record.")
        return None
    try:
        return capacity(outlook, Scenario(), DEFAULT_RISK, progress)
    except InputError as error:
        missing.append(f"There is no capacity: {error}")
        return None


def _changes(earlier: Outlook, outlook: Outlook, tallies: Sequence[Tally]) -> Iterator[str]:
    """Why the limited signals that moved most did so, and what the twin has found."""
    plant, sizes = outlook.plant, {}
    for name in filter(plant.is_modelled, plant.limits):
        now, before = (x.results(name) for x in tallies[:2])
        limit = rule.level("max") if (rule := plant.plain_limit(name)) else None
        if now.measured and before.measured and abs(now.value - before.value) > 0.03 * (limit or 0):
            sizes[name] = abs(now.value - before.value) / max(now.value, before.value, 1e-9)
    moved = [name for name in sorted(sizes, key=sizes.__getitem__, reverse=True) if sizes[name] >= _CHANGED]
    for name in moved[:_MOST_CHANGES]:
        with suppress(InputError):  # the weeks before are too few, and the tables still show the change
            found = explained(outlook, (earlier.today, earlier.ensemble), name, tallies[0].first, tallies[0].end)
            yield f"{review.explanation(outlook, found)['text']} That is against the four weeks before."
    if tallies[1].days and not moved:
        yield "No limited signal's mean has moved much since the month before."
    yield from (x.text for x in outlook.findings if "balance" not in x.text)


def _yearly_changes(tallies: Sequence[Tally], periods: Sequence[Period]) -> Iterator[str]:
    for row in (row for table in report.tables(tallies, None)[:2] for row in table["rows"]):
        now, before = row["cells"]
        if now and before and before["value"] and abs(change := now["value"] / before["value"] - 1) >= _CHANGED:
            side = "higher" if change > 0 else "lower"
            yield f"The {row['label']} was {100 * abs(change):.0f} % {side} than in {periods[1].name}."


def _skills(store: Store, history: History, first: date, end: date) -> Iterator[review_shapes.Skill]:
    plant, start = store.plant, first - timedelta(_GUESS_DAYS)
    record, edges = store.checkpoints.issued(first), midnights(start, end, plant.zone)
    for name in [x for x in history.scored if x in plant.limits or plant.signals[x].quantity == "flow"]:
        bands = recorded_bands(record, name, start, end, plant.file.schedule.horizon_days)[..., :3]
        found = score(history.daily_means(name, edges), int(plant.options(name).delay_days), bands, _GUESS_DAYS)
        if found["band"] is not None:
            cases = round(np.prod([found["cases"] or 0, found["answered"] or 0]))
            yield {"label": plant.signals[name].label, "ratio": found["ratio"], "band": found["band"], "cases": cases}


def _summary(rules: Sequence[review_shapes.Rule]) -> str:
    judged = [x for x in rules if x["periods"][0]["windows"]]
    unjudged = list(dict.fromkeys(x["label"] for x in rules if x not in judged))
    broken = list(dict.fromkeys(x["label"] for x in judged if x["periods"][0]["broken"]))
    lacking = f" A rule on {listed(unjudged)} could not be judged." * bool(unjudged)
    if not judged:
        return "No rule of the permit could be judged." if rules else "There is no permit to hold the results against."
    return (f"The permit was broken for {listed(broken)}." if broken else "Every result kept the permit.") + lacking
