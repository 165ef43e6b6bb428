"""Arithmetic from a model file. It is parsed against a whitelist and never run as Python."""

import ast
import math
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from twin.arrays import Number, Values
from twin.errors import InputError, suggestion

LONGEST = 1000  # characters
DEEPEST = 60
TINY = 1e-30  # keeps 0/0 out of an empty tank


@dataclass(frozen=True)
class Call:
    operation: str
    arguments: tuple["Expression", ...]


Expression = float | str | Call

_INFIX = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "power"}
OPERATIONS: dict[str, Callable[..., Number]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "power": np.power,
    "exp": np.exp,
    "log": np.log,
    "min": np.minimum,
    "max": np.maximum,
}


def call(operation: str, *arguments: Expression) -> Expression:
    """One operation, worked out at once where its arguments allow."""
    if all(isinstance(argument, float) for argument in arguments):
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[operation](*arguments))
        if not math.isfinite(value):
            raise InputError("a part of it is not a finite number. Look for a division by zero.")
        return value
    if operation == "*" and 0.0 in arguments:
        return 0.0
    neutral = {"*": 1.0, "+": 0.0}.get(operation)
    if neutral in arguments:
        return next(argument for argument in arguments if argument != neutral)
    return Call(operation, arguments)


def total(terms: list[Expression]) -> Expression:
    start: Expression = 0.0
    return reduce(lambda a, b: call("+", a, b), terms, start)


def _per(top: Expression, bottom: Expression) -> Expression:
    # Written with a reciprocal, so that switches on the same sum share one division.
    return call("*", top, call("/", 1.0, call("+", bottom, TINY)))


_FUNCTIONS: dict[str, tuple[int, Callable[..., Expression]]] = {
    "monod": (2, lambda s, k: _per(call("+", s, TINY), call("+", s, k))),  # exactly 1 where k is 0
    "inhibit": (2, lambda s, k: _per(k, call("+", s, k))),
    "ratio": (3, lambda a, b, k: _per(a, call("+", call("*", k, b), a))),
    "per": (2, _per),
    "sqrt": (1, lambda a: call("power", a, 0.5)),
    "exp": (1, lambda a: call("exp", a)),
    "log": (1, lambda a: call("log", a)),
    "min": (2, lambda a, b: call("min", a, b)),
    "max": (2, lambda a, b: call("max", a, b)),
}


def parse(text: float | str, names: Collection[str], terms: Mapping[str, Expression] | None = None) -> Expression:
    """Read a formula, without running it. `terms` are shorthands, which are written out in place."""
    if not isinstance(text, str):
        return float(text)
    if len(text) > LONGEST:
        raise InputError(f"is longer than {LONGEST} characters. Name its parts under [terms].")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f'"{text}" is not arithmetic. Check its brackets and operators.') from None
    expression = _convert(tree, names, terms or {}, DEEPEST)
    _refuse_large(expression)
    return expression


def _convert(node: ast.expr, names: Collection[str], terms: Mapping[str, Expression], depth: int) -> Expression:
    def inner(*children: ast.expr) -> list[Expression]:
        if depth == 0:
            raise InputError(f"is nested more than {DEEPEST} deep. Simplify it.")
        return [_convert(child, names, terms, depth - 1) for child in children]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and abs(value) < 1e300:
            return float(value)
        case ast.Name(id=name):
            if name not in names and name not in terms:
                raise InputError(f'there is no name "{name}" to use here. {suggestion(name, [*names, *terms])}')
            return terms.get(name, name)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return call("*", -1.0, *inner(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _INFIX:
            return call(_INFIX[type(op)], *inner(left, right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f'there is no function "{name}". {suggestion(name, _FUNCTIONS)}')
            count, build = _FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(f"{name} takes {count} arguments, not {len(arguments)}.")
            return build(*inner(*arguments))
    allowed = f"numbers, names, + - * / ** and {', '.join(_FUNCTIONS)}"
    raise InputError(f'"{ast.unparse(node)}" is not allowed. Use only {allowed}.')


def _refuse_large(expression: Expression) -> None:
    """Shorthands that use each other can double in size with every line."""
    pending, visited = [(expression, 0)], 0
    while pending:
        part, depth = pending.pop()
        visited += 1
        if visited > 5000 or depth > 2 * DEEPEST:
            raise InputError("is too large once its terms are written out. Simplify it.")
        if isinstance(part, Call):
            pending += [(argument, depth + 1) for argument in part.arguments]


def evaluate(expression: Expression, values: Values) -> Number:
    if isinstance(expression, float):
        return expression
    if isinstance(expression, str):
        return values[expression]
    return OPERATIONS[expression.operation](*[evaluate(argument, values) for argument in expression.arguments])


def names_in(expression: Expression) -> set[str]:
    if isinstance(expression, Call):
        return set().union(*map(names_in, expression.arguments))
    return {expression} if isinstance(expression, str) else set()
