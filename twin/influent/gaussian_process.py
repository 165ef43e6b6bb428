"""The one step that every Gaussian process here takes: from what is known to what is wanted."""

import numpy as np

from twin.arrays import Array


def gains_of(among_known: Array, with_known: Array, noise: float) -> Array:
    """By wanted and known point, the weights of the best estimate.

    The arguments are the known points' covariance, that of the wanted points with them, and a measurement's variance.
    """
    return np.linalg.solve(among_known + noise * np.eye(len(among_known)), with_known.T).T
