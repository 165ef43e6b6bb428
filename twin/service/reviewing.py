"""Questions about days that have passed, answered alike for the command line, HTTP and Python."""

from datetime import date, timedelta

from twin.balances import reconciling
from twin.decisions.causes import BEFORE_DAYS, check_question, explained
from twin.errors import InputError
from twin.executors import Progress, part_of
from twin.forecast.outlook import Outlook
from twin.history.clock import day_of
from twin.replies import review, review_shapes
from twin.service.hindsight import followed, history_of, last_day
from twin.store import Store

_MOST_BALANCED_DAYS = 1100
_WEEK = 7


def balances(store: Store, first: date | None, last: date | None, now: float) -> review_shapes.Balances:
    """By default, of the record's last 90 days."""
    first, last = _period(store, first, last, now, reconciling.DAYS)
    if not 0 <= (last - first).days < _MOST_BALANCED_DAYS:
        raise InputError(f"first should not lie after last, nor over {_MOST_BALANCED_DAYS:,} days before it.")
    end = last + timedelta(1)
    history = history_of(store, first, end, now)
    recorded = min(max(first, day_of(history.span[0], store.plant.zone)), last) if history.signals else first
    return review.balances(store.plant, reconciling.balances(history, first, end), recorded, last)


def explain(
    store: Store,
    signal: str,
    first: date | None,
    last: date | None,
    now: float,
    running: Outlook | None = None,
    progress: Progress | None = None,
) -> review_shapes.Explanation:
    """Why a signal has changed between these days.

    By default, the record's last week. A `running` twin is used if it still has the states of those weeks.
    """
    first, last = _period(store, first, last, now, _WEEK)
    end, start = last + timedelta(1), first - timedelta(BEFORE_DAYS)
    check_question(store.plant, signal, first, end)
    if last > (newest := last_day(store, now)):
        raise InputError(f"the record's last whole day is {newest}. Choose a period up to then.")
    if running and running.today >= end and max(start, running.checkpoint.origin) in running.checkpoint.ensembles:
        then, outlook = max(start, running.checkpoint.origin), running
        ensemble = running.checkpoint.ensembles[then]
    else:
        earlier, outlook = followed(store, [start, end], now, part_of(progress, 0, 0.7))
        then, ensemble = earlier.today, earlier.ensemble
    found = explained(outlook, (then, ensemble), signal, first, end, part_of(progress, 0.7, 1))
    return review.explanation(outlook, found)


def _period(store: Store, first: date | None, last: date | None, now: float, days: int) -> tuple[date, date]:
    if any(day and not 1980 < day.year < 2100 for day in (first, last)):
        raise InputError("first and last should lie between 1980 and 2100.")
    last = last or last_day(store, now)
    return first or last - timedelta(days - 1), last
