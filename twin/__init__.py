"""A self-calibrating digital twin of an activated-sludge plant. These names are public; all else is private."""

from typing import TYPE_CHECKING, Any

from twin.errors import InputError

if TYPE_CHECKING:
    from twin.api import Plant, load_plant

__all__ = ["InputError", "Plant", "load_plant"]


def __getattr__(name: str) -> Any:
    """The API loads numba and pandas, which `twin --help` should not wait for."""
    if name not in __all__:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    from twin import api

    return getattr(api, name)
