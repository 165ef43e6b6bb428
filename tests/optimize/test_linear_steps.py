import numpy as np
import pytest

from twin.optimize.linear_steps import least_cost


@pytest.mark.parametrize("start", [[0.9, 0.8], [0.1, 0.2]], ids=["from a safe point", "from an unsafe one"])
def test_it_ends_near_the_least_cost_and_inside_the_constraint(start):
    """The least of x + y with xy at least 0.16 is 0.8."""

    def outcome(point):
        return point.sum(), np.log([0.16 / max(point.prod(), 1e-3)])

    found = least_cost(outcome, np.array(start))
    assert found.prod() >= 0.16 and found.sum() < 0.88
