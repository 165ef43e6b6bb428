"""The kinds of unit. Each is one module that ends in `KIND`, and nothing else knows it by name."""

from importlib import import_module

from twin.units.unit import Unit

_MODULES = ("tank", "primary", "settler", "filter", "storage", "sbr", "digester")

KINDS: tuple[type[Unit], ...] = tuple(import_module(f"{__name__}.{name}").KIND for name in _MODULES)
EQUATIONS = tuple(dict.fromkeys(equations for kind in KINDS for equations in kind.variants))
QUANTITIES = {name: quantity for kind in KINDS for name, quantity in kind.quantities.items()}
