"""The weeks ahead, as each member may meet them: with loads from the plant's past, and the season's temperatures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from twin.arrays import Array
from twin.assimilation.filter import FIRST_SCATTER, floor_of
from twin.assimilation.members import Course, Members
from twin.forecast.present import Present
from twin.history.clock import DAY, HOUR, STEP, midnights
from twin.history.series import on_grid
from twin.influent.runoff import Runoff
from twin.influent.weather import coming_temperatures, with_clean_water
from twin.plant.rules import Rule
from twin.simulation.simulator import Inputs

_YEAR = 365  # days
_LEAST_WETNESS = 1.3  # of the wet week's flow, over the usual one
_ROWS_A_DAY = round(DAY / STEP)


@dataclass(frozen=True)
class Season:
    present: Present
    days: int
    wet: bool = False  # each member has one week as wet as the wettest of the last year
    seed: int = 0
    runoff: Runoff | None = None  # in place of the forecast's

    @cached_property
    def limited(self) -> list[str]:
        return [name for name in self.present.plant.limits if self.present.plant.is_modelled(name)]

    @cached_property
    def members(self) -> Members:
        """By the hour. The forecast's own days come first, and its settings go on."""
        present, plant = self.present, self.present.plant
        follower = replace(present.follower, still=False)  # what is held still is no better known for that
        random, past, hours = np.random.default_rng(self.seed), follower.inputs, np.arange(24 * self.days + 1)
        now, steps = np.searchsorted(past.times, present.inputs.times[0]), hours * round(HOUR / STEP)
        forecast = _ROWS_A_DAY * len(present.days)
        week = min(7 * _ROWS_A_DAY, now + forecast)  # that is repeated, so that each weekday keeps its settings
        own = now + np.where(steps < forecast, steps, forecast - week + (steps - forecast) % week)
        known = max(now // _ROWS_A_DAY, len(present.days))
        starts = _ROWS_A_DAY * random.integers(known, size=(follower.size, 1))
        borrowed = np.where(steps < forecast, own, (now + starts + steps) % (_ROWS_A_DAY * known))
        times, series = past.times[now] + hours / 24, {}
        for name, x in past.series.items():
            if len(x) > 1 and plant.signals[name].place in plant.sheet.sources:
                series[name] = x[borrowed]
            else:
                series[name] = self._as_planned(name, x[own], times * DAY) if len(x) > 1 else x
        series["influent.temperature"] = self._temperatures(follower.size, random)[:, hours // 24]
        inputs = Inputs(times, series)
        if self.wet:
            inputs = inputs.scaled(with_clean_water(plant, self._wet_week(series["influent.flow"], random)))
        members = follower.ahead(present.ensemble, inputs, past.times[borrowed], runoff=self.runoff)
        # A probe that flatters the plant does not keep its permit.
        probes = [name for name in self.limited if name in members.readings and not present.known[name].lab]
        bounded = {n: {bound.kind for rule in plant.limits[n] for bound in rule.bounds} for n in probes}
        ends = {n: (1 if kinds - {"min"} else 0, 1 if "min" in kinds else np.inf) for n, kinds in bounded.items()}
        worse = {name: members.readings[name].clip(*x) for name, x in ends.items()}
        return replace(members, readings=members.readings | worse)

    def uses(self, course: Course, members: Array | slice = slice(None)) -> dict[Rule, Array]:
        """By member and day, the share of each rule's limit that the results would use, with their scatter."""
        present, flows, found = self.present, course.daily("effluent.flow"), {}
        for index, name in enumerate(self.limited):
            noise = np.random.default_rng([self.seed, index]).standard_normal((len(self.members.state), self.days))
            scatter, floor = present.ensemble.scatters.get(name, FIRST_SCATTER), floor_of(present.plant.signals[name])
            results = (course.daily(name, by_flow=present.known[name].by_flow) + floor) * np.exp(
                scatter * noise[members]
            )
            for rule in present.plant.limits[name]:
                uses = np.nan_to_num(present.prospect.uses(rule, results - floor, flows))
                found[rule] = np.where(course.sound[:, None], uses, 1e3)
        return found

    def _as_planned(self, setting: str, usual: Array, times: Array) -> Array:
        """A plan counts as far as it goes. Then a unit stays in or out, and a rate at its last planned week's mean."""
        samples, now = self.present.known[setting], self.present.now
        if not np.any(samples.time > now):
            return usual
        if self.present.plant.signals[setting].quantity == "in_service":
            return samples.value[np.maximum(np.searchsorted(samples.time, times + 1) - 1, 0)]
        planned, last = on_grid(samples, times), samples.between(max(now, samples.time[-1] - 6.5 * DAY), np.inf)
        return np.where(times > samples.end[-1], last.value.mean(), np.where(np.isnan(planned), usual, planned))

    def _last_year(self, signal: str) -> Array:
        today = self.present.outlook.day
        return self.present.known.daily_means(
            signal, midnights(today - timedelta(_YEAR), today, self.present.plant.zone)
        )

    def _temperatures(self, members: int, random: np.random.Generator) -> Array:
        past = self._last_year("influent.temperature")
        if np.isnan(past).all():
            past[-1] = self.present.plant.values["influent.temperature"]
        return coming_temperatures(past, self.days + 1, members, random)

    def _wet_week(self, flows: Array, random: np.random.Generator) -> Array:
        usual, past = np.median(flows), self._last_year("influent.flow")
        wettest = np.convolve(np.nan_to_num(past, nan=usual), np.full(7, 1 / 7), "valid").max()
        wet = np.arange(flows.shape[1]) // (7 * 24) == random.integers(1, self.days // 7, size=(len(flows), 1))
        own = np.sum(flows * wet, axis=1, keepdims=True) / (7 * 24)
        return np.where(wet, np.maximum(max(wettest, _LEAST_WETNESS * usual) / (own + 1e-9), 1.0), 1.0)


def by_signal(uses: Mapping[Rule, Array]) -> dict[str, Array]:
    return {x.signal: np.max([use for rule, use in uses.items() if rule.signal == x.signal], axis=0) for x in uses}
