"""How Numba compiles the kernel, and caches it between runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import register_jitable

from tcg_indices.markets.pricing.version import hash_pricing_code

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, and counting references to its arrays would be most of its work.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def jitable(function: Function) -> Function:
    """Register a function with Numba, so that compiled code can call it."""
    return register_jitable(**_OPTIONS)(function)


def compile_cached(function: Function) -> Function:
    """Compile a function with Numba for Python to call, and cache the machine code on disk.

    Any change in the pricing code renews the cache. With no writable folder, nothing is cached.
    """
    # Numba's cache notices a change in the function's own file alone, but goes by its name.
    function.__qualname__ += f"_{hash_pricing_code()}"
    try:
        compiled = njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # There is no folder that the cache may be written to.
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))
    # Before it reads its cache, Numba imports all that it could compile. That is two thirds of the
    # time to start, and this code needs none of it. A release without these names is only slower.
    with suppress(AttributeError):
        compiled._cache.load_overload = compiled._cache._load_overload
    return cast(Function, compiled)
