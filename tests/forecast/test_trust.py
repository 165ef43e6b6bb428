import numpy as np
import pytest

from twin.forecast.trust import distrust

RANDOM = np.random.default_rng(0)
CHANGES, NOISE, OTHER = RANDOM.normal(0, 0.2, (3, 70))
TREND = np.linspace(0, 2, 70)


@pytest.mark.parametrize(
    ("measured", "free", "reason"),
    [
        (CHANGES + NOISE / 2, CHANGES + 0.3, ""),
        (CHANGES, 0 * CHANGES, "follows the changes"),
        (CHANGES + TREND, OTHER + TREND, "follows the changes"),
        (CHANGES, CHANGES / 4, "follows the changes"),
        (np.where(np.arange(70) % 7, np.nan, CHANGES), CHANGES, "too few"),
    ],
    ids=["it follows", "a constant", "only the trend", "far too weakly", "weekly results"],
)
def test_trust_is_earned_by_following_changes(measured, free, reason):
    found = distrust("effluent.nh4", measured, free, 0 * measured).reason
    assert reason in found and bool(found) == bool(reason)


def test_a_missed_level_is_not_trusted():
    assert "misses the level" in distrust("effluent.nh4", CHANGES, CHANGES, CHANGES - 1).reason


def test_a_calm_signal_leaves_the_model_untested_and_a_missed_swing_refutes_it():
    swing = np.repeat([0.0, 1, 0, 1, 0], 14)
    calm, missed = (distrust("effluent.nh4", x, 0 * swing, 0 * swing) for x in (0.05 * swing, swing))
    assert calm.reason and calm.untested and not missed.untested
