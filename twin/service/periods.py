"""The permit's earlier periods, which need the measurements alone."""

from datetime import date

from twin.errors import InputError
from twin.history.checks import checked
from twin.history.clock import DAY, day_of, start_of
from twin.permit.results import reach_of
from twin.permit.standing import YEAR_DAYS, Compliance
from twin.replies import permit, shapes
from twin.store import Store
from twin.store.measurements import Measurements

_MOST_DAYS = 10 * YEAR_DAYS
_CHECKED_DAYS = 14  # before the first, by which a probe's faults are told


def periods_in(store: Store, first: date | None, last: date | None, now: float) -> shapes.Permit:
    """Where each rule stood between these days. Without `last` up to today, and without `first` that one day's."""
    plant, last = store.plant, last or day_of(now, store.plant.zone)
    first = first or last
    if not (first.year > 1980 and last.year < 2100 and 0 <= (last - first).days <= _MOST_DAYS):
        raise InputError("first should not lie after last, nor over ten years before it, and both within 1980 to 2100.")
    start, end = start_of(first, plant.zone) - _CHECKED_DAYS * DAY, start_of(last, plant.zone)
    end += DAY * (2 + max((rule.days for rule in plant.rules if not rule.rolls), default=0))
    # Its own reader, so as to leave alone what the hourly job keeps in memory.
    history = Measurements(store.database, plant).history(start, end, reach=reach_of(plant, first.toordinal()))
    return permit.periods(Compliance(checked(history)[0].as_of(now), now, first.toordinal()), first, last)
