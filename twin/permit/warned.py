"""Would it have warned me? The risks as issued each morning, held against the breaches that were then measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from twin.arrays import Array
from twin.permit.standing import Compliance
from twin.permit.verdicts import is_broken, verdict
from twin.permit.windows import Window, window_of
from twin.plant.rules import Rule

_RATE_DAYS, _LEAST_WINDOWS = 60, 6  # that give the recent rate of breaches


@dataclass(frozen=True)
class Warned:
    """Counts are of windows that have ended with a result. A case is one of them, and one risk issued for it."""

    windows: int
    foreseen: int
    missed: int
    false_alarms: int
    days_of_warning: float  # the median, up to the end of a window that was foreseen; NaN without one
    cases: Array  # by column: the risk, the recent rate of breaches at its issue, and 1 for a breach

    @property
    def brier(self) -> Array:
        """The mean squared error of the risks, and of the recent rate. NaN without a case."""
        return np.sum((self.cases[:2] - self.cases[2]) ** 2, axis=1) / (self.cases.shape[1] or np.nan)


def warned(compliance: Compliance, rule: Rule, issued: Mapping[int, Array], threshold: float) -> Warned:
    """Count the breaches that were foreseen and missed, and the false alarms.

    `issued` has the rule's risks by their day of issue and lead.
    """
    x, delay = compliance.results(rule), int(compliance.history.plant.options(rule.signal).delay_days)
    windows = [
        w
        for w in compliance.windows(rule, min(issued, default=compliance.today) - 366, compliance.today)
        if w.last < compliance.today
    ]
    uses = {w: verdict(rule, w, x.between(*w)).use[0] for w in windows}
    broken = {w: bool(is_broken(use)) for w, use in uses.items() if np.isfinite(use)}
    ends, outcomes = np.array([w.last for w in broken]), np.array([*broken.values()])
    cases, first_warnings = list[tuple[float, float, bool]](), dict[Window, int | None]()
    for day, risks in sorted(issued.items()):
        known = ends < day - delay
        latest = outcomes[known][-max(int(np.sum(known & (ends >= day - delay - _RATE_DAYS))), _LEAST_WINDOWS) :]
        for window, risk in {window_of(rule, day + lead): risk for lead, risk in enumerate(risks)}.items():
            if window in broken:
                cases += [(risk, latest.mean(), broken[window])] if len(latest) else []
                if first_warnings.setdefault(window, None) is None and risk >= threshold:
                    first_warnings[window] = window.last - day
    ahead = [days for w, days in first_warnings.items() if broken[w] and days is not None]
    missed = sum(broken[w] and days is None for w, days in first_warnings.items())
    false = sum(not broken[w] and days is not None for w, days in first_warnings.items())
    warning = float(np.median(ahead)) if ahead else np.nan
    return Warned(len(first_warnings), len(ahead), missed, false, warning, np.reshape(cases, (-1, 3)).T)
