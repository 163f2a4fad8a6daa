"""Renders the templates, and formats the figures in them. Everything is escaped."""

import math
import tomllib
from collections.abc import Mapping
from datetime import date, timedelta
from functools import lru_cache
from importlib.resources import files
from typing import Any
from urllib.parse import urlencode

import jinja2
import polars as pl
from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from jinja2.runtime import Context

from tcg_indices.domain import money as amounts
from tcg_indices.domain.names import labels
from tcg_indices.domain.names.games import game_title
from tcg_indices.queries.indices.index_details import LITTLE_FRESH_WEIGHT
from tcg_indices.queries.indices.returns import PERIODS
from tcg_indices.queries.reader import WEIGHTINGS, Row
from tcg_indices.web.browser_rows import format_browser_card
from tcg_indices.web.protocol import respond_with_etag
from tcg_indices.web.request_reader import is_simulated

MISSING = "–"


def format_number(value: float | None, decimals: int = 2) -> str:
    """Format a number with thousands separators and a true minus sign, or a dash for None."""
    return MISSING if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def format_price(value: float | None) -> str:
    """Format a price with two decimals, or with four significant digits if it is under 1."""
    small = value and abs(value) < 1
    return format_number(value, 3 - math.floor(math.log10(abs(value))) if value and small else 2)


@jinja2.pass_context
def format_money(
    context: Context, value: float | None, signed: bool = False, in_currency: str | None = None
) -> str:
    """Format an amount in the given currency or else the page's, or a dash for None."""
    currency = in_currency or context["currency"]
    return MISSING if value is None else amounts.format_money(value, currency, signed)


@jinja2.pass_context
def format_span(context: Context, row: Row) -> str:
    """Format a row's low-to-high price range in the page's currency, or a dash if none."""
    return amounts.format_price_range(row["low"], row["high"], context["currency"]) or MISSING


def format_signed(value: float | None, decimals: int = 2) -> str:
    """Format a number, with a plus sign if it is still positive once rounded."""
    sign = "+" if classify_direction(value, decimals) == "up" else ""
    return sign + format_number(value, decimals)


def format_percent(value: float | None, decimals: int = 2) -> str:
    """Format a fraction as a percentage, so 0.5 is "50.00%", or a dash for None."""
    return MISSING if value is None else format_number(value * 100, decimals) + "%"


def classify_direction(value: float | None, decimals: int = 2) -> str:
    """Return "up", "down" or "flat" for a figure once it is rounded, so that 0.00 is never red."""
    rounded = round(value or 0, decimals)
    return "up" if rounded > 0 else "down" if rounded < 0 else "flat"


def is_unclear(change: Row) -> bool:
    """Tell whether a return's margin of error includes zero, so that it is no clear move."""
    return change["low"] is not None and change["low"] <= 0 <= change["high"]


def format_day(value: date | None) -> str:
    """Format a date like "5 Mar 2024", or return a dash for None."""
    return MISSING if value is None else f"{value.day} {value:%b %Y}"


def format_month(value: date | None) -> str:
    """Format a date's month like "Mar 2024", or return a dash for None."""
    return MISSING if value is None else f"{value:%b %Y}"


def format_age(time: timedelta) -> str:
    """Format a length of time in minutes, or from two hours on in hours."""
    minutes = max(1, math.ceil(time.total_seconds() / 60))
    return f"{minutes} min" if minutes < 120 else f"{round(minutes / 60):,} hours"


def build_link(path: str, *queries: dict[str, Any], **changes: Any) -> str:
    """Return a URL of the path with these query values. Later ones win, and blanks are dropped."""
    merged = {name: value for query in (*queries, changes) for name, value in query.items()}
    query = urlencode({name: value for name, value in merged.items() if value not in (None, "")})
    return f"{path}?{query}" if query else path


def build_card_link(card: Row) -> str:
    """Return the URL of a printing's page, opened at the row's grade if it has one."""
    return (
        f"/cards/{card['printing_id']}{_build_grade_query(card.get('grader'), card.get('grade'))}"
    )


@lru_cache(maxsize=256)
def _build_grade_query(grader: str | None, grade: float | None) -> str:
    """Return the query string that selects a grade on a card's page, or "" for no grade."""
    return build_link("", grader=grader, grade=f"{grade:g}") if grade else ""


def build_chart_line(name: str, rows: pl.DataFrame, column: str = "value") -> Row:
    """Return a chart line's `name`, `dates` and `values` from a column, to embed in a page."""
    rows = rows.drop_nulls(column)
    dates = rows["as_of_date"].cast(pl.String).to_list()
    return {"name": name, "dates": dates, "values": rows[column].to_list()}


class _Templates(jinja2.Environment):
    """A Jinja environment that is quicker at reading the keys of dictionaries."""

    def getattr(self, obj: Any, attribute: str) -> Any:
        """Look `row.name` up as a key first. Jinja would raise and catch an error for each cell."""
        if type(obj) is dict and attribute in obj:
            return obj[attribute]
        return super().getattr(obj, attribute)


_TEMPLATES = _Templates(
    loader=jinja2.PackageLoader("tcg_indices.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_FORMATTERS = (
    format_number,
    format_price,
    format_money,
    format_span,
    format_signed,
    format_percent,
    format_day,
    format_month,
    format_age,
    format_browser_card,
)
_TEMPLATES.filters |= {
    formatter.__name__.removeprefix("format_"): formatter for formatter in _FORMATTERS
}
_TEMPLATES.filters |= {
    "direction": classify_direction,
    "is_unclear": is_unclear,
    "game_title": game_title,
}
_TEMPLATES.filters |= {"set_label": labels.label_set, "index_label": labels.label_index}
_TEMPLATES.globals |= {
    "periods": PERIODS,
    "little_fresh_weight": LITTLE_FRESH_WEIGHT,
    "link": build_link,
    "card_link": build_card_link,
    "weightings": WEIGHTINGS,
    "terms": tomllib.loads((files("tcg_indices.web") / "terms.toml").read_text("utf-8")),
}


def render(request: Request, template: str, /, **context: Any) -> str:
    """Render a template to HTML, adding the path, the currency and whether data is simulated."""
    # A page that read nothing has no prices, and so says nothing of their currency.
    currency = getattr(request.state, "currency", "")
    shared = {"simulated": is_simulated(request), "path": request.scope["path"]}
    shared |= {"currency": currency, "currency_sign": amounts.sign(currency)}
    return _TEMPLATES.get_template(template).render(shared | context)


def respond_with_page(
    request: Request,
    template: str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    /,
    **context: Any,
) -> Response:
    """Return an HTML response from a template. A successful GET gets an ETag, and may be a 304."""
    page = render(request, template, **context)
    if status != 200 or request.method != "GET":
        return HTMLResponse(page, status, headers)
    return respond_with_etag(request, page.encode(), "text/html")
