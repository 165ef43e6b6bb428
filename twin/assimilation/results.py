"""A day's measurements, beside what each member gave for them."""

from collections.abc import Mapping
from datetime import timedelta
from math import ceil

import numpy as np

from twin.arrays import Array, Number
from twin.assimilation.members import Course
from twin.assimilation.update import Result, logarithm
from twin.history.clock import DAY, day_of, midnights
from twin.history.history import History
from twin.history.means import daily_means, spans
from twin.plant.instruments import Instrument, Kind


def results_of(
    known: History,
    instruments: Mapping[str, Instrument],
    course: Course,
    gains: Mapping[str, Number],
    awaited: Mapping[str, Array],
) -> tuple[list[Result], dict[str, Array]]:
    """Pair each instrument's value for the day with what each member gave for it.

    The course covers at most a day. Also returned is what is awaited from then on.

    An instrument that is usually days late is held against what each member gave on its day (Sakov et al. 2010).
    """
    waiting: dict[str, Array] = {}
    plant, span, results = known.plant, course.times[[0, -1]].round(), []
    for series, instrument in instruments.items():
        name, delay = instrument.signal, ceil(plant.entry_of(instrument).options.delay_days)
        day, taken = day_of(span[0], plant.zone) - timedelta(delay), known.instruments(name)[instrument]
        edges = midnights(day, day + timedelta(1), plant.zone) if delay else span
        samples = taken.between(*edges)
        samples = samples.whole_days or samples
        if not (delay or samples):
            continue
        if (taken if delay else samples).whole_days:
            members = course.means(name, span, by_flow=instrument.kind == Kind.COMPOSITE)[:, 0]
        else:  # if it is late, at the hours of the last day's readings, as today's are not known yet
            met = taken[taken.time > taken.time[-1] - DAY] if delay else samples
            times = span[0] + (met.time - span[0]) % DAY if delay else met.time
            members = np.average(course.window_means(name, times, times, by_flow=False), axis=1, weights=spans(met))
        signal = plant.signals[name]
        days = np.vstack([*awaited.get(series, ()), logarithm(signal, members * gains[series])])[-delay - 1 :]
        waiting |= {series: days[-delay:]} if delay else {}
        if samples and len(days) > delay:
            censored = int(samples.censored[0]) if np.ptp(samples.censored) == 0 else 0
            results.append(Result(series, float(logarithm(signal, daily_means(samples, edges)[0])), censored, days[0]))
    return results, waiting
