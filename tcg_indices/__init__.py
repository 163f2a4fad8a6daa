"""Market indices for trading cards and crypto tokens.

The names here are the whole public API, and docs/python.md describes them. All else is internal.
"""

from importlib import import_module

# Every command imports this package, so it loads nothing, not even `typing`, until it is asked.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from tcg_indices.api.computing import compute
    from tcg_indices.api.reading import Published, open_home
    from tcg_indices.audit.explain import Explanation
    from tcg_indices.errors import InputError, UserError

__all__ = ["Explanation", "InputError", "Published", "UserError", "compute", "open_home"]

_MODULES = {
    "Explanation": "audit.explain",
    "InputError": "errors",
    "Published": "api.reading",
    "UserError": "errors",
    "compute": "api.computing",
    "open_home": "api.reading",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
