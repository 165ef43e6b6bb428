"""Errors that a user can put right."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the place, the cause and the remedy."""


class SimulationError(InputError):
    """The plant cannot be simulated with these values."""


class StoreError(InputError):
    """The store cannot be read or written just now."""


class StoreDamaged(StoreError):
    """Trying again will not help."""


class AlreadyRunning(InputError):
    """Another process runs jobs on the store."""


def nearest(name: str, known: Iterable[str]) -> str | None:
    by_lower = {choice.lower(): choice for choice in known}
    return next((by_lower[x] for x in get_close_matches(name[:100].lower().replace("nh3", "nh4"), by_lower, n=1)), None)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, or else the choices."""
    choices = list(dict.fromkeys(known))
    if found := nearest(name, choices):
        return f'Did you mean "{found}"?'
    if not choices:
        return "None is defined."
    return f"Choose from: {', '.join(choices[:12])}{', …' if len(choices) > 12 else '.'}"


def listed(texts: Sequence[str], word: str = "and") -> str:
    """As in "a, b and c"."""
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))
