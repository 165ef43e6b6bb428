"""Errors that a user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the place, the cause and the remedy."""


class SimulationError(InputError):
    """The plant cannot be simulated with these values."""


class StoreError(InputError):
    """The store cannot be read or written just now."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, or else the choices."""
    by_lower = {choice.lower(): choice for choice in known}
    if name.lower() in by_lower:
        return f'Did you mean "{by_lower[name.lower()]}"?'
    if nearest := get_close_matches(name[:100].lower(), by_lower, n=1):
        return f'Did you mean "{by_lower[nearest[0]]}"?'
    choices = list(by_lower.values())
    if not choices:
        return "None is defined."
    return f"Choose from: {', '.join(choices[:12])}{', …' if len(choices) > 12 else '.'}"
