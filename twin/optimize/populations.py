"""Minimisers that breed a population."""

import numpy as np

from twin.arrays import Array
from twin.optimize.search import FAILED, Search

_CODON_BITS = 10


def harmony(search: Search, memory_size: int = 12) -> None:
    """Harmony search (Geem et al.), improvising a batch at a time. The pitch's bandwidth narrows with the memory."""
    random, size = search.random, search.size
    batch = int(np.clip(search.budget // 80 * 4, 8, 128))
    memory = np.vstack([search.start, random.random((max(batch, memory_size) - 1, size))])
    values = search.values(memory)
    while True:
        kept = np.argsort(values, kind="stable")[:memory_size]
        memory, values = memory[kept], values[kept]
        recalled, first, second = random.integers(memory_size, size=(3, batch))
        # Most notes come from one remembered harmony, so that notes which fit together stay together.
        notes = np.where(
            random.random((batch, size)) < 0.9, recalled[:, None], random.integers(memory_size, size=(batch, size))
        )
        bandwidth = (memory[first] - memory[second]) * random.normal(0, 0.8, (batch, 1))
        bandwidth += (0.3 * memory.std(axis=0) + 1e-4) * random.standard_normal((batch, size))
        improvised = memory[notes, np.arange(size)] + bandwidth * (random.random((batch, 1)) < 0.9)
        improvised = np.where(random.random((batch, size)) < 0.03, random.random((batch, size)), improvised.clip(0, 1))
        memory, values = np.vstack([memory, improvised]), np.append(values, search.values(improvised))


def genetic(search: Search, evaluations: float = np.inf, members: int = 25) -> None:
    """Binary 10-bit codons (Urban and Szetela), with tournaments, uniform crossover, flip mutation and an elite."""
    genes = _first_genes(search, members)
    values = search.values(_decode(search, genes))
    while search.evaluations < evaluations:
        children = _breed(search.random, genes, values, mutation=1 / genes.shape[1])
        genes, values = _next_generation(search, genes, values, children)


def micro_genetic(search: Search) -> None:
    """Five members (Kim et al. 2009). Once they agree, all but the best are drawn again."""
    genes = _first_genes(search, 5)
    values = search.values(_decode(search, genes))
    while True:
        children = _breed(search.random, genes, values, mutation=0.02)
        if np.mean(genes != genes[values.argmin()]) < 0.05:
            children = search.random.random(children.shape) < 0.5
        genes, values = _next_generation(search, genes, values, children)


def pareto(search: Search, members: int = 40) -> None:
    """NSGA-II over the objective's parts. The search's best point is the one of the front with the least sum."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    first = np.vstack([search.start, search.random.random((members - 1, search.size))])
    points, objectives = np.empty((0, search.size)), None
    algorithm = NSGA2(pop_size=members, sampling=first)
    population = None
    batch: Array | None = first
    while batch is not None:
        residuals = search.evaluate(batch)[1]
        parts = np.zeros(residuals.shape[1], int) if search.problem.parts is None else search.problem.parts
        with np.errstate(all="ignore"):
            found = np.fmin(search.problem.loss(residuals) @ (parts[:, None] == np.unique(parts)), FAILED)
        points, objectives = np.vstack([points, batch]), found if objectives is None else np.vstack([objectives, found])
        front = NonDominatedSorting().do(objectives, only_non_dominated_front=True)
        points, objectives = points[front], objectives[front]
        search.front = search.from_cube(points), objectives
        if population is None:
            shape = Problem(n_var=search.size, n_obj=found.shape[1], xl=0.0, xu=1.0)
            algorithm.setup(shape, termination=("n_gen", search.budget), seed=int(search.random.integers(2**31)))
            population = algorithm.ask()
        algorithm.tell(infills=population.set("F", found))
        population = algorithm.ask()
        batch = None if population is None else population.get("X")


def _first_genes(search: Search, members: int) -> Array:
    problem = search.problem
    steps = np.rint(
        (search.from_cube(search.start) - problem.low) / (problem.high - problem.low) * (2**_CODON_BITS - 1)
    )
    gray = steps.astype(int) ^ (steps.astype(int) >> 1)
    start = (gray[:, None] >> np.arange(_CODON_BITS)[::-1] & 1).ravel().astype(bool)
    return np.vstack([start, search.random.random((members - 1, len(start))) < 0.5])


def _decode(search: Search, genes: Array) -> Array:
    """Each codon is a Gray code, so that neighbouring values are one flip apart, for one of 1023 equal steps."""
    bits = np.logical_xor.accumulate(genes.reshape(len(genes), -1, _CODON_BITS), axis=2)
    share = bits @ 2 ** np.arange(_CODON_BITS)[::-1] / (2**_CODON_BITS - 1)
    return search.to_cube(search.problem.low + share * (search.problem.high - search.problem.low))


def _breed(random: np.random.Generator, genes: Array, values: Array, mutation: float) -> Array:
    one, other = random.integers(len(genes), size=(2, 2, len(genes) - 1))
    mothers, fathers = genes[np.where(values[one] < values[other], one, other)]
    return np.where(random.random(mothers.shape) < 0.5, mothers, fathers) ^ (random.random(mothers.shape) < mutation)


def _next_generation(search: Search, genes: Array, values: Array, children: Array) -> tuple[Array, Array]:
    elite = values.argmin()
    return np.vstack([genes[elite], children]), np.append(values[elite], search.values(_decode(search, children)))
