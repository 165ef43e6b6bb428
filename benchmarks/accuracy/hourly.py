"""Tilburg's probes for the next 24 hours and for today's mean, issued every 7 hours, so at all times of day.

The model's course is that of each morning's run, as in the backtest.
"""

from datetime import timedelta

import numpy as np

from benchmarks.accuracy.cases import backtests
from benchmarks.measuring import need_shared
from benchmarks.targets import report
from twin.arrays import LEVELS, P05, P50, P95
from twin.forecast.hourly import Expected, hourly_bands
from twin.forecast.today import with_today
from twin.history.checks import checked
from twin.history.clock import DAY, HOUR, day_of, midnights, start_of
from twin.history.series import on_grid

if __name__ == "__main__":
    need_shared()
    found = backtests("tilburg")["tilburg"]
    history, zone = checked(found.history)[0], found.history.plant.zone
    for signal, target in ("aerobic3.nh4", 27), ("aerobic3.no3", 15):
        rows, days, measured = [], [], found.history[signal]
        for now in np.arange(start_of(found.first + timedelta(28), zone), start_of(found.end, zone) - DAY, 7 * HOUR):
            today, hours, readings = day_of(now, zone), now + HOUR * np.arange(1, 25), history.as_of(now + 1)[signal]
            issued = {
                start_of(day, zone): x[signal]
                for day, x in found.issued.items()
                if 0 <= (today - day).days <= 91 and signal in x
            }
            medians = found.issued[today][signal].median[:, None] * np.ones(len(LEVELS))
            course = Expected(hours, midnights(today, today + timedelta(7), zone), medians, np.full(24, np.nan))
            bands = hourly_bands(course, readings, history["influent.flow"].between(0, now + 1), issued, now)
            if readings.between(course.edges[0] + 1, now + 1):
                updated = with_today(readings, course.edges, hours, bands)[[P05, P50, P95]]
                days.append([*found.history.daily_means(signal, course.edges[:2]), medians[0, P50], *updated])
            rows.append(
                np.column_stack(
                    [on_grid(measured, hours), np.full(24, readings.value[-1]), on_grid(measured, hours - DAY), bands]
                )
            )
        table = np.concatenate(rows)
        seen, last, yesterday, low, median, high = table[np.isfinite(table).all(axis=1)].T
        for label, guess in ("the last reading", last), ("the same hour yesterday", yesterday):
            report(
                f"{signal}: error below {label}, %",
                100 * (1 - np.abs(median - seen).mean() / np.abs(guess - seen).mean()),
                at_least=target,
            )
        report(f"{signal}: inside the band", np.mean((low <= seen) & (seen <= high)), at_least=0.85)
        seen, morning, low, median, high = np.array(days)[np.isfinite(days).all(axis=1)].T
        report(
            f"{signal}: today's error below the morning's, %",
            100 * (1 - np.abs(median - seen).mean() / np.abs(morning - seen).mean()),
            at_least=25,
        )
        report(f"{signal}: today inside the band", np.mean((low <= seen) & (seen <= high)), at_least=0.85)
