"""The page that values a collection, from a file or a browser's rows. The server stores none."""

import tempfile
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Depends, Request, Response

from tcg_indices.domain import typed_dates
from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names import labels
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.collection.same_money import compare_with_index
from tcg_indices.queries.collection.valuation import Valuation, compute_history, value_collection
from tcg_indices.queries.collection.valuation_workbook import make_workbook
from tcg_indices.queries.formats import FORMATS
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import list_example_cards
from tcg_indices.web import visitor_limits
from tcg_indices.web.browser_rows import format_browser_rows, parse_browser_rows
from tcg_indices.web.downloads import MEDIA_TYPES, build_attachment_header, choose_bom
from tcg_indices.web.rendering import build_chart_line, respond_with_page
from tcg_indices.web.request_reader import open_request_reader

ROWS_SHOWN = 1000
#: What may be asked for in place of the page. `holdings` is a file that `value` reads, and
#: `history` the page's chart.
_FORMATS = ["csv", "json", "xlsx", "holdings", "history"]

router = APIRouter(include_in_schema=False)


@router.get("/collection")
def show_collection_form(request: Request) -> Response:
    """Show the collection page's empty form."""
    with open_request_reader(request) as reader:
        return respond_with_page(
            request, "collection.html", valuation=None, **_fill_form(reader, {})
        )


@router.get("/collection/example.csv")
def send_example_file(request: Request) -> Response:
    """Send an example collection as a CSV download, made of some of this home's own cards."""
    with open_request_reader(request) as reader:
        cards = list_example_cards(reader)
        values = card_details.read_latest_values(
            reader, cards["printing_id"].to_list(), estimates=False
        )
    rows = (
        values.sort(pl.col("grader") == RAW, -pl.col("confidence_score"), maintain_order=True)
        .unique("printing_id", keep="first", maintain_order=True)
        .join(cards, "printing_id", maintain_order="left")
        .select(
            *["set_name", "card_number", "card_name", "variant", "grader", "grade"],
            quantity=1,
            cost=(pl.col("fair_value") * 0.9).round_sig_figs(2),
            acquired_on=pl.col("as_of_date") - pl.duration(days=25 * (3 + pl.int_range(pl.len()))),
        )
    )
    content = choose_bom("csv", bom=True) + b"".join(FORMATS["csv"]([rows]))
    return _respond_with_download(request, content, "example-collection", "csv")


@router.post("/collection")
def show_valuation(
    request: Request,
    upload: Annotated[visitor_limits.Upload, Depends(visitor_limits.receive_upload)],
    bom: bool = False,
) -> Response:
    """Value an uploaded collection and show it, or send what `format` asks for in its place.

    That is a download, or the chart of its history. Nothing is stored. A busy server answers 429.
    """
    fields = upload.fields
    form = fields.get("format") or request.query_params.get("format")
    if form and form not in _FORMATS:
        raise InputError(f"`format` is one of {', '.join(_FORMATS)}.")
    on = typed_dates.parse_day(fields["on"]) if "on" in fields else None
    with request.app.state.valuations.take(), open_request_reader(request) as reader:
        valuation = _value_upload(reader, upload, on)
        if form == "holdings":
            content = choose_bom("csv", bom) + b"".join(FORMATS["csv"]([valuation.holdings]))
            return _respond_with_download(request, content, "my-collection", "csv")
        if form in ("csv", "json"):
            content = b"".join(FORMATS[form]([reader.marked(valuation.table)]))
            return _respond_with_download(
                request, choose_bom(form, bom) + content, "collection", form
            )
        context = _fill_form(reader, fields)
        against = context["against"]
        if form == "xlsx":
            content = make_workbook(valuation, compute_history(reader, valuation, against))
            return _respond_with_download(request, content, "collection", form)
        if form == "history":
            history = _chart_history(reader, valuation, against)
            return respond_with_page(request, "sections/history.html", **history)
        context["same_money"] = compare_with_index(reader, valuation, against) if against else None
    context["holdings"] = (
        None if upload.is_from_browser else format_browser_rows(valuation.holdings)
    )
    return respond_with_page(request, "collection.html", **context, **_list_rows(valuation))


def _value_upload(reader: Reader, upload: visitor_limits.Upload, on: date | None) -> Valuation:
    """Value an uploaded collection file, or the rows that a browser sent, on a day."""
    if upload.is_from_browser:
        # The home's settings describe its owner's files, and these columns are our own.
        return value_collection(
            reader, parse_browser_rows(upload.content), on, options=SourceOptions()
        )
    # The readers of spreadsheets want a path. The file is gone before the answer is made.
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, upload.name)).write_bytes(upload.content)
        return value_collection(reader, file, on, visitor_limits.UPLOAD_ROWS)


def _fill_form(reader: Reader, fields: dict[str, str]) -> Row:
    """Return the form's context: the chosen day and index to compare with, choices and limits."""
    market = index_details.find_market(reader)
    return {
        "on": fields.get("on"),
        "today": reader.horizon,
        "against": fields.get("against") or (market and market["slug"]),
        "choices": _list_comparisons(reader),
        "limits": visitor_limits,
    }


@cache_until_changed
def _list_comparisons(reader: Reader) -> dict[str, str]:
    """Return the label, by slug, of each basket and of the index that represents each set."""
    indices = (
        index_details.list_indices(reader).filter(~pl.col("retired")).drop_nulls("current_value")
    )
    indices = indices.with_columns(label=labels.index_label())
    kinds = indices.filter(scope_type="basket"), index_details.choose_leading(indices)
    return dict(pl.concat(kind.sort("label") for kind in kinds)["slug", "label"].rows())


def _respond_with_download(request: Request, content: bytes, name: str, form: str) -> Response:
    """Return a response that the browser saves as a file of this name and format."""
    media_type = MEDIA_TYPES.get(form, "application/json")
    return Response(content, 200, build_attachment_header(request, name, form), media_type)


def _list_rows(valuation: Valuation) -> Row:
    """Return the page's context for a valuation: totals, and its `priced` and `unpriced` rows.

    Priced rows come dearest first. Each list is cut at ROWS_SHOWN.
    """
    rows = with_card_names(valuation.rows.with_row_index("place"))
    priced = rows.drop_nulls("value").sort("value", descending=True, maintain_order=True)
    return {
        "valuation": valuation,
        "totals": valuation.totals,
        "priced": priced.head(ROWS_SHOWN).to_dicts(),
        "unpriced": rows.filter(pl.col("value").is_null()).head(ROWS_SHOWN).to_dicts(),
    }


def _chart_history(reader: Reader, valuation: Valuation, against: str | None) -> Row:
    """Return the chart data for a collection over time, beside an index if one is chosen."""
    history = compute_history(reader, valuation, against)
    lines = [build_chart_line("Your collection", history, "level")]
    if against and history["against"].count():
        lines.append(
            build_chart_line(labels.label_index(reader.index(against)["name"]), history, "against")
        )
    chart = {"name": "your collection", "range": "all", "scale": "linear", "lines": lines}
    totals = valuation.totals
    return {
        "chart": chart | {"worth": build_chart_line("Value", history)}
        if history.height > 1
        else None,
        "lacks_some": totals["estimated"] or totals["own"],
    }
