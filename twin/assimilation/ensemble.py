"""The ensemble that follows the plant from day to day, and how its factors spread out while nothing is measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from twin.arrays import Array
from twin.assimilation.factors import Factor

# The mean of a lasting factor returns to its centre this much more slowly than its members part: what has been
# learnt of a plant is more often still true than not. Loads and flows are left out, as they can offset each other
# unseen, and so would creep away together.
_KEEPING = 4.0
_DRIFT_DAYS = 20.0  # over which a drift in the future is forgotten again
_FREE = 5  # directions among the members that are always left to new noise

Learnt = dict[str, tuple[float, float]]  # by factor, the mean and standard deviation of its logarithm


@dataclass(frozen=True)
class Upset:
    """The measurement that has lain furthest outside the members' spread."""

    signal: str
    value: float  # at its furthest
    expected: float  # when it began
    since: date

    @property
    def rose(self) -> bool:
        return self.value > self.expected


@dataclass(frozen=True)
class Ensemble:
    states: Array  # by member: the lasting part of its state vector
    factors: dict[str, Array] = field(default_factory=dict)  # logarithms, by name and member
    scatters: dict[str, float] = field(default_factory=dict)  # by signal: of its logarithm, beyond all that is foretold
    paces: dict[str, tuple[float, float]] = field(default_factory=dict)  # by factor; see `filter.paced`
    awaited: dict[str, Array] = field(default_factory=dict)  # by signal, day and member, where results come days late
    misses: dict[str, float] = field(default_factory=dict)  # by signal: the last day's, of the logarithm
    leaps: dict[str, float] = field(default_factory=dict)  # the means that a calibration has set on this day
    shocks: dict[str, Array] = field(default_factory=dict)  # added to factors while an upset fades; see `upsets`
    doubted: dict[str, float] = field(default_factory=dict)  # by signal: its last result's miss, if that was far out
    upset: Upset | None = None

    @property
    def learnt(self) -> Learnt:
        return {name: (float(x.mean()), float(x.std(ddof=1))) for name, x in self.factors.items()}

    def recentred(self, means: Mapping[str, float]) -> "Ensemble":
        moved = {name: x - x.mean() + means[name] for name, x in self.factors.items() if name in means}
        return replace(self, factors=self.factors | moved, leaps=self.leaps | dict(means))


def unrelated(noise: Array, known: Array) -> Array:
    """Noise by row and member, less its mean and what it shares with the known rows by chance.

    Among so few members, chance correlations would pass for knowledge.
    """
    count = noise.shape[1]
    basis = np.linalg.qr(np.vstack([np.ones(count), known[: count - _FREE - 1]]).T)[0]
    return noise - noise @ basis @ basis.T


def wandered(factors: Sequence[Factor], logs: Array, days: Array | float, noise: Array) -> Array:
    """An Ornstein-Uhlenbeck step with exactly the mean and covariance that it should have."""
    centre, spread, memory = np.transpose([(x.centre, x.spread, x.memory) for x in factors])
    kept, mean = np.exp(-days / memory), logs.mean(axis=1)
    left, added = (logs - mean[:, None]) * (kept / spread)[:, None], np.sqrt(1 - kept**2)
    drawn = left + added[:, None] * (noise - noise.mean(axis=1, keepdims=True))
    # Of all ensembles with the wanted covariance, this is the nearest to the drawn one (orthogonal Procrustes).
    sizes, axes = np.linalg.eigh(left @ left.T + (logs.shape[1] - 1) * np.diag(added**2))
    root = axes * np.sqrt(np.maximum(sizes, 0))
    u, found, v = np.linalg.svd(root.T @ drawn, full_matrices=False)
    return (centre + _kept_of_mean(factors, kept) * (mean - centre))[:, None] + spread[:, None] * (
        root @ (u * (found > 1e-9)) @ v
    )


def wandering(factors: Sequence[Factor], logs: Array, noise: Array) -> Array:
    """The factors' logarithms as they wander on.

    By factor, member and day, with `noise` by day, factor and member. Only a passing factor is forgotten.

    Any other drifts at its own pace, but around the member's value: its whole spread is that between plants, and one
    plant does not turn into another within a year.
    """
    spread, memory = np.transpose([(x.spread, x.memory) for x in factors])[..., None]
    passing = np.array([[x.kind == "passing"] for x in factors])
    kept, step = np.exp(-1 / np.minimum(memory, _DRIFT_DAYS)), spread * np.sqrt(-np.expm1(-2 / memory))
    drift, found = logs * passing, np.empty((*logs.shape, len(noise)))
    for day, drawn in enumerate(noise * step):
        found[..., day] = drift = kept * drift + drawn
    return found + (logs * ~passing)[..., None]


def _kept_of_mean(factors: Sequence[Factor], kept: Array) -> Array:
    return np.where([x.kind in ("input", "passing") for x in factors], kept, kept ** (1 / _KEEPING))
