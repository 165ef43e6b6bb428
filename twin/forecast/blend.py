"""Weigh several guesses by how they did in the past."""

import numpy as np

from twin.arrays import Array

_ROUNDS = 4


def learnt_weights(guesses: Array, outcomes: Array, relevance: Array, prior: Array, stiffness: float) -> Array:
    """Weights that add up to 1 and have the least absolute error, drawn towards `prior`.

    `guesses` is by case and guess, and `prior` by lead and guess. `relevance` says how many independent cases each
    case is worth to each lead, and `stiffness` how many the prior is.
    """
    if not len(outcomes):
        return prior
    centre = guesses @ prior.mean(axis=0)
    departures, misses = guesses - centre[:, None], outcomes - centre
    scale = np.mean(np.abs(misses)) + 1e-9
    departures, misses, count = departures / scale, misses / scale, guesses.shape[1]
    # A guess that strays far from the others is held more firmly, so one wild guess cannot take over.
    penalty = stiffness * np.diag(0.5 + 0.5 * np.mean(departures**2, axis=0))
    products = (departures[:, :, None] * departures[:, None, :]).reshape(len(misses), -1)
    system, weights = np.ones((len(prior), count + 1, count + 1)), prior
    system[:, -1, -1] = 0
    for _ in range(_ROUNDS):
        pull = relevance / np.maximum(np.abs(misses - weights @ departures.T), 0.25)
        system[:, :-1, :-1] = (pull @ products).reshape(-1, count, count) + penalty
        wanted = np.column_stack([(pull * misses) @ departures + prior @ penalty, np.ones(len(prior))])
        weights = np.linalg.solve(system, wanted[..., None])[:, :-1, 0]
    return weights
