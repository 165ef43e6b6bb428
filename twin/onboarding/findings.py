"""What `twin check` says."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    level: str  # warning or note
    text: str


def within(what: str, value: float, unit: str, low: float, high: float, remedy: str) -> Finding:
    """A figure beside its usual range."""
    amount, usual = f"{float(f'{value:.3g}'):,g} {unit}".strip(), f"{low:,g} to {high:,g} {unit}".strip()
    if low <= value <= high:
        return Finding("note", f"{what} is {amount}, within the usual {usual}.")
    return Finding("warning", f"{what} is {amount}, outside the usual {usual}. {remedy}")
