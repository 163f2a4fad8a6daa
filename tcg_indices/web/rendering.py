"""Templates, and how figures are written in them. Everything is escaped."""

import math
from datetime import date
from typing import Any
from urllib.parse import urlencode

import jinja2
from fastapi import Request

from tcg_indices.web.reading import is_simulated

MISSING = "–"


def number(value: float | None, decimals: int = 2) -> str:
    return MISSING if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def price(value: float | None) -> str:
    """Two decimals, or four significant digits for a token that costs a fraction of a cent."""
    small = value and abs(value) < 1
    return number(value, 3 - math.floor(math.log10(abs(value))) if value and small else 2)


def signed(value: float | None, decimals: int = 2) -> str:
    return ("+" if direction(value, decimals) == "up" else "") + number(value, decimals)


def percent(value: float | None, decimals: int = 2) -> str:
    return MISSING if value is None else number(value * 100, decimals) + "%"


def direction(value: float | None, decimals: int = 2) -> str:
    """Of the figure as it is shown, so that 0.00 is never red."""
    shown = round(value or 0, decimals)
    return "up" if shown > 0 else "down" if shown < 0 else "flat"


def day(value: date | None) -> str:
    return MISSING if value is None else f"{value.day} {value:%b %Y}"


def link(path: str, *queries: dict[str, Any], **changes: Any) -> str:
    merged = {name: value for query in (*queries, changes) for name, value in query.items()}
    query = urlencode({name: value for name, value in merged.items() if value not in (None, "")})
    return f"{path}?{query}" if query else path


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tcg_indices.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {f.__name__: f for f in (number, price, signed, percent, direction, day)}
_TEMPLATES.globals["link"] = link


def render(request: Request, template: str, **context: Any) -> str:
    shared = {"simulated": is_simulated(request), "path": request.scope["path"]}
    return _TEMPLATES.get_template(template).render(shared | context)
