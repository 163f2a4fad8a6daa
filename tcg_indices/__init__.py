"""Market indices for trading cards and crypto tokens.

The names here are the whole public API, and docs/python.md describes them. All else is internal.
"""

from importlib import import_module

# Every command imports this package, so it loads nothing, not even `typing`, until it is asked.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from tcg_indices.api.computing import compute
    from tcg_indices.api.published import Published, open_home
    from tcg_indices.audit.explain import Explanation
    from tcg_indices.domain.errors import InputError, UserError

__all__ = ["Explanation", "InputError", "Published", "UserError", "compute", "open_home"]

_MODULES = {
    "Explanation": "audit.explain",
    "InputError": "domain.errors",
    "Published": "api.published",
    "UserError": "domain.errors",
    "compute": "api.computing",
    "open_home": "api.published",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
