"""Where each rule stands on the results so far: its value, whether it is kept, the room that is left, and breaches."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from twin.history.clock import DAY, day_of, start_of
from twin.history.history import History
from twin.permit.results import Results, results_of
from twin.permit.verdicts import Verdict, allowance, is_broken, verdict
from twin.permit.windows import Window, in_season, present_window, sampling_chances, window_of, year_days
from twin.plant.limits import Kind
from twin.plant.rules import Bound, Rule

_RECENT_DAYS = 14  # before the newest result, in which a breach is news
OLDEST_NEWS_DAYS = 60
YEAR_DAYS = 366


@dataclass(frozen=True)
class Standing:
    """Where one bound stands in one window. `value` and `room` are in the bound's unit, and NaN where there is none."""

    rule: Rule
    bound: Bound
    window: Window
    results: int
    value: float
    use: float
    kept: bool | None
    room: float = np.nan
    may_average: float = np.nan  # the room as a concentration, or as a load of one day
    days_left: float = 0.0
    failures: int = 0
    allowed: int = 0
    by_probe: bool = False
    results_left: int = 0  # that the lab's plan still holds
    results_may_average: float = np.nan  # as `may_average`, for just those


@dataclass(frozen=True)
class Breach:
    standing: Standing  # of the bound that is most broken
    day: int  # of the last result that counts
    lasting: bool  # no later window has kept the rule
    others: list[Standing]  # that are broken too


@dataclass(frozen=True)
class Compliance:
    """The results of all rules, up to `now` and back to what the windows from the day `since` on need."""

    history: History
    now: float
    since: int | None = None

    @cached_property
    def today(self) -> int:
        return day_of(self.now, self.history.plant.zone).toordinal()

    def results(self, rule: Rule) -> Results:
        if rule not in self._results:
            first = window_of(rule, self.since or self._news_from(rule)).first
            self._results[rule] = results_of(
                self.history, rule, min(first, self.today - YEAR_DAYS), self.today, self.now
            )
        return self._results[rule]

    def present_window(self, rule: Rule) -> Window:
        return present_window(rule, self.today, self.history.plant.file.schedule.horizon_days)

    def windows(self, rule: Rule, first: int, last: int) -> list[Window]:
        """Those that hold or end on any of these days, and have a result there."""
        x = self.results(rule)
        x = x.between(first if rule.rolls else window_of(rule, first).first, window_of(rule, last).last)
        return list(dict.fromkeys(window_of(rule, int(day)) for day in x.day[np.isfinite(x.value[0]) & x.counts[0]]))

    def standings(self, rule: Rule, window: Window) -> list[Standing]:
        x = self.results(rule).between(*window)
        found = verdict(rule, window, x)
        days, (gone, left), year = x.day[found.counted[0]], self._days(rule, window, x), year_days(rule, window)
        # A yearly mass is what has gone out so far.
        shares = {
            b.kind: gone / (gone + left + 1e-12) if b.yearly and not rule.judges_each else 1.0 for b in rule.bounds
        }
        uses = {kind: float(x[0]) * shares[kind] for kind, x in found.uses.items()}
        shown = Window(int(days[0]) if len(days) else window.last, window.last) if rule.keys.of_last else window
        allowed, by_probe = (
            int(allowance(rule, found.results)[0]),
            bool(len(days)) and not x.lab[found.counted[0]].any(),
        )
        standings, coming = [], self._results_left(rule, window) if len(days) and not by_probe else 0
        for bound in rule.bounds:
            kind, value = bound.kind, bound.written(float(found.values[bound.kind][0]), year)
            if rule.judges_each:
                room = self._next_result(rule, bound, window, found)
                rooms, sampled = (room, room), np.nan
            else:
                rooms = _rooms(bound, found, year, *_weights(rule, found, gone, left, by_probe))
                sampled = _rooms(bound, found, year, len(days), coming)[1]
            standing = Standing(
                rule,
                bound,
                shown,
                results=len(days),
                value=value * shares[kind],
                use=uses[kind],
                kept=_kept(rule, kind, uses, found),
                room=rooms[0],
                may_average=rooms[1],
                days_left=left,
                failures=int(found.failing.sum()),
                allowed=allowed,
                by_probe=by_probe,
                results_left=coming,
                results_may_average=sampled,
            )
            standings.append(standing)
        return standings

    @cached_property
    def breaches(self) -> list[Breach]:
        """The recent ones that no result to come can undo, the latest first."""
        found = []
        for rule in self.history.plant.rules:
            windows = self.windows(rule, self._news_from(rule), self.today)
            judged = [(x, self.standings(rule, x)) for x in windows]
            settled = [(x, all_) for x, all_ in judged if self.is_settled(x, all_) or self._is_kept(x, all_)]
            for window, standings in reversed(settled):
                if broken := [x for x in standings if x.kept is False and self.is_settled(window, [x])]:
                    x = self.results(rule).between(*window)
                    day = int(x.day[np.isfinite(x.value[0]) & x.counts[0]][-1])
                    lasting = any(y.kept is False for y in settled[-1][1])
                    worst, *others = sorted(broken, key=lambda y: -np.nan_to_num(y.use))
                    found.append(Breach(worst, day, lasting, others))
                    if rule.rolls and rule.days > 1:  # its earlier windows hold the same results
                        break
        return sorted(found, key=lambda breach: (-breach.day, -breach.standing.use))

    def is_settled(self, window: Window, standings: list[Standing]) -> bool:
        """Whether these verdicts are final. A mean needs a record that covers half of its window."""
        rule, x = standings[0].rule, standings[0]
        if rule.judges_each:
            gone = max(self.today - window.first, 1)
            expected = x.results * (1 if rule.rolls else max((window.last - window.first + 1) / gone, 1))
            return window.last < self.today or x.failures > allowance(rule, np.array([round(expected)]))[0]
        if any(y.bound.yearly and y.kept is False for y in standings) and not rule.keys.either:
            return self._is_covered(rule, Window(window.first, min(window.last, self.today)))
        ended = window.last + self._pending(rule, window) < self.today or (rule.rolls and not x.by_probe)
        return ended and (rule.days == 1 or bool(rule.keys.of_last) or self._is_covered(rule, window))

    def _is_kept(self, window: Window, standings: list[Standing]) -> bool:
        """So far. The hours that a probe has read of today end no breach, as each night's would."""
        early = standings[0].by_probe and self.today == (window.last if standings[0].rule.rolls else window.first)
        return not early and all(x.kept for x in standings)

    def _pending(self, rule: Rule, window: Window) -> int:
        """Days after a period's end in which its last results may still be at the lab."""
        x = self.results(rule)
        complete = rule.rolls or np.any(x.day[np.isfinite(x.value[0])] >= window.last)
        return 0 if complete else int(np.ceil(self.history.plant.options(rule.signal).delay_days))

    def _is_covered(self, rule: Rule, window: Window) -> bool:
        x = self.results(rule)
        return bool(x.day[np.isfinite(x.value[0])][0] <= (window.first + window.last) / 2)

    def _news_from(self, rule: Rule) -> int:
        """A result may come weeks after its day, and a breach lasts until there is a newer one."""
        plant, times = self.history.plant, self.history[rule.signal].time
        due = self.today - int(plant.options(rule.signal).delay_days)
        newest = min(day_of(times[-1], plant.zone).toordinal(), due) if len(times) else due
        return max(newest - _RECENT_DAYS, self.today - OLDEST_NEWS_DAYS)

    def _days(self, rule: Rule, window: Window, x: Results) -> tuple[float, float]:
        """Of the days that count, how many are gone and how many left."""
        days, zone = window.days[in_season(rule, window.days)], self.history.plant.zone
        part = min((self.now - start_of(date.fromordinal(self.today), zone)) / DAY, 1.0) * (self.today in days)
        counting = x.counts[0][in_season(rule, x.day)].mean() if rule.condition and x.counts.any() else 1.0
        return float((np.sum(days < self.today) + part) * counting), float(np.sum(days >= self.today) - part)

    def _results_left(self, rule: Rule, window: Window) -> int:
        """In a calendar period under way, those that are still at the lab too."""
        if rule.rolls or window.last < self.today:
            return 0
        x = self.results(rule)
        sampled = x.day[x.lab & np.isfinite(x.value[0])]
        first = max(sampled[-1] + 1, self.today - int(np.ceil(self.history.plant.options(rule.signal).delay_days)))
        days = np.arange(first, window.last + 1)
        return round(sampling_chances(sampled, days[in_season(rule, days)]).sum())

    def _next_result(self, rule: Rule, bound: Bound, window: Window, found: Verdict) -> float:
        """The limit, unless one more failure is allowed. Then it is the signal's limit on every result, if any."""
        if window.last < self.today:
            return np.nan
        failing, count = found.failing[found.counted], found.results + 1
        if rule.keys.of_last:
            failing, count = (
                failing[max(len(failing) - rule.keys.of_last + 1, 0) :],
                np.minimum(count, rule.keys.of_last),
            )
        if failing.sum() >= allowance(rule, count)[0]:
            return bound.limit
        others = (
            y.level(bound.kind) for y in self.history.plant.limits[rule.signal] if y.days == 1 and not y.keys.either
        )
        tightest = max if bound.kind in ("min", "removal") else min
        return tightest((bound.written(level) for level in others if level), default=np.nan)

    @cached_property
    def _results(self) -> dict[Rule, Results]:
        return {}


def _kept(rule: Rule, kind: Kind, uses: dict[Kind, float], found: Verdict) -> bool | None:
    """Where either bound will do, each has the verdict of all. That is open while one that might pass is unknown."""
    if rule.keys.either and rule.judges_each:
        judged = [float(found.use[0])]
    else:
        judged = list(uses.values()) if rule.keys.either else [uses[kind]]
    if any(np.isfinite(use) and not is_broken(np.asarray(use)) for use in judged):
        return True
    return None if np.isnan(judged).any() else False


def _weights(rule: Rule, found: Verdict, gone: float, left: float, by_probe: bool) -> tuple[float, float]:
    """Of what is in and what is to come. Sampling is taken to go on at its pace, and a lab's result closes its day."""
    if not found.results[0]:
        return 0.0, left
    if rule.keys.of_last:
        return 0.0, 0.0
    return gone, 0.0 if rule.days == 1 and not by_probe else left


def _rooms(bound: Bound, found: Verdict, year: int, gone: float, left: float) -> tuple[float, float]:
    """What the days that are left may average: in the bound's unit, and as a concentration or a day's load."""
    if left <= 0:
        return np.nan, np.nan
    so_far = float(found.values[bound.kind][0]) * gone if gone else 0.0
    room = (bound.own(year) * (gone + left) - so_far) / left
    if bound.kind == "removal":
        return room, (1 - room / 100) * float(found.inlet[0])
    return bound.written(room, year), bound.written(room, 1)
