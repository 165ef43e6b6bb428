"""Conservation: it supplies the yields marked "?" and vets the rest."""

import numpy as np

from twin.arrays import Values
from twin.errors import InputError
from twin.models.expression import Expression, call, evaluate, total
from twin.models.model import Weights

CONSERVED = {"cod": "COD", "n": "nitrogen", "p": "phosphorus", "charge": "charge"}


def close(given: Weights, unknown: dict[str, dict[str, float]], contents: dict[str, Weights]) -> Weights:
    """Add the unknown yields. Each moves some components in fixed proportion: nitrate down, dinitrogen up."""
    if not unknown:
        return given
    moves = np.array([[_content(move, contents[q]) for move in unknown.values()] for q in CONSERVED])
    balances: list[int] = []
    # Nutrients first: a nitrogen balance that COD could stand in for would hide a mistake in COD.
    for row in 1, 2, 3, 0:
        if np.linalg.matrix_rank(moves[[*balances, row]]) > len(balances):
            balances.append(row)
    if len(balances) < len(unknown):
        raise InputError(f'the balances cannot settle all of {", ".join(unknown)}. Give a yield for one "?".')
    quantities = [list(CONSERVED)[row] for row in balances]
    gaps = [_turnover(given, contents[quantity]) for quantity in quantities]
    yields = dict(given)
    for move, row in zip(unknown.values(), -np.linalg.inv(moves[balances])):
        amount = total([call("*", float(factor), gap) for factor, gap in zip(row, gaps) if abs(factor) > 1e-12])
        yields |= {component: call("*", share, amount) for component, share in move.items()}
    return yields


def check(yields: Weights, contents: dict[str, Weights], parameters: Values) -> None:
    for quantity, word in CONSERVED.items():
        with np.errstate(all="ignore"):
            gap = evaluate(_turnover(yields, contents[quantity]), parameters)
        if not np.all(np.abs(gap) < 1e-6):
            raise InputError(
                f"breaks the {word} balance by {np.max(np.abs(gap)):.3g} per unit of rate. "
                'Correct its yields, or write "?" for one that the balance should settle.'
            )


def _turnover(yields: Weights, content: Weights) -> Expression:
    return total([call("*", amount, content.get(component, 0.0)) for component, amount in yields.items()])


def _content(move: dict[str, float], content: Weights) -> float:
    amount = _turnover(dict(move), content)
    if not isinstance(amount, float):
        raise InputError(f'the yield of {next(iter(move))} cannot be "?", as its contents are parameters. Give it.')
    return amount
