"""The page on which an uploaded collection is valued. The file is neither kept nor logged."""

import tempfile
from pathlib import Path
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Depends, Request, Response

from tcg_indices.domain import dates
from tcg_indices.domain.atoms import RAW, graded_name
from tcg_indices.domain.errors import InputError
from tcg_indices.queries import cards, indices
from tcg_indices.queries.collection.valuation import Valuation, through_time, valued
from tcg_indices.queries.collection.workbook import workbook
from tcg_indices.queries.formats import FORMATS
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import examples
from tcg_indices.web import limits
from tcg_indices.web.downloads import MEDIA_TYPES, attachment
from tcg_indices.web.reading import reader_of
from tcg_indices.web.rendering import line, page_of

ROWS_SHOWN = 1000

router = APIRouter(include_in_schema=False)


@router.get("/collection")
def collection_page(request: Request) -> Response:
    with reader_of(request) as reader:
        return page_of(request, "collection.html", valuation=None, **_form(reader, {}))


@router.get("/collection/example.csv")
def example_file(request: Request) -> Response:
    """Some of this home's own cards, in the columns that a collection may have."""
    with reader_of(request) as reader:
        known = examples(reader)
        values = cards.values(reader, known["printing_id"].to_list(), estimates=False)
    rows = (
        values.sort(pl.col("grader") == RAW, -pl.col("confidence_score"), maintain_order=True)
        .unique("printing_id", keep="first", maintain_order=True)
        .join(known, "printing_id", maintain_order="left")
        .select(
            *["set_name", "card_number", "card_name", "variant", "grader", "grade"],
            quantity=1,
            cost=(pl.col("fair_value") * 0.9).round_sig_figs(2),
            acquired_on=pl.col("as_of_date") - pl.duration(days=25 * (3 + pl.int_range(pl.len()))),
        )
    )
    content = b"".join(FORMATS["csv"]([rows]))
    return Response(content, 200, attachment(request, "example-collection", "csv"), "text/csv")


@router.post("/collection")
def valued_page(
    request: Request, upload: Annotated[limits.Upload, Depends(limits.upload)]
) -> Response:
    fields = upload.fields
    form = fields.get("format") or request.query_params.get("format")
    if form not in (None, "csv", "json", "xlsx"):
        raise InputError("`format` is csv, json or xlsx.")
    on = dates.day(fields["on"]) if "on" in fields else None
    with request.app.state.valuations.one(), reader_of(request) as reader:
        # The readers of spreadsheets want a path. The file is gone before the answer is made.
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, upload.name)).write_bytes(upload.content)
            valuation = valued(reader, file, on, limits.UPLOAD_ROWS)
        if form in ("csv", "json"):
            return _file(request, b"".join(FORMATS[form]([reader.marked(valuation.table)])), form)
        asked = _form(reader, fields)
        history = through_time(reader, valuation, asked["against"])
        if form == "xlsx":
            return _file(request, workbook(valuation, history), form)
        against = reader.index(asked["against"])["name"] if asked["against"] else None
    return page_of(request, "collection.html", **asked, **_result(valuation, history, against))


def _form(reader: Reader, fields: dict[str, str]) -> Row:
    every = indices.directory(reader).filter(~pl.col("retired")).drop_nulls("current_value")
    baskets = every.filter(scope_type="basket").sort("name")
    choices = dict(pl.concat([baskets, indices.leading(every).sort("name")])["slug", "name"].rows())
    market = indices.broadest(reader)
    return {
        "on": fields.get("on"),
        "today": reader.horizon,
        "against": fields.get("against") or (market and market["slug"]),
        "choices": choices,
        "limits": limits,
    }


def _file(request: Request, content: bytes, form: str) -> Response:
    media_type = MEDIA_TYPES.get(form, "application/json")
    return Response(content, 200, attachment(request, "collection", form), media_type)


def _result(valuation: Valuation, history: pl.DataFrame, against: str | None) -> Row:
    rows = valuation.rows.with_row_index("place", 1).with_columns(graded=graded_name())
    priced = rows.drop_nulls("value").sort("value", descending=True, maintain_order=True)
    lines = [line("Your collection", history, "level")]
    if against and history["against"].count():
        lines.append(line(against, history, "against"))
    chart = {"name": "your collection", "range": "all", "scale": "linear", "lines": lines}
    return {
        "valuation": valuation,
        "totals": valuation.totals,
        "priced": priced.head(ROWS_SHOWN).to_dicts(),
        "unpriced": rows.filter(pl.col("value").is_null()).head(ROWS_SHOWN).to_dicts(),
        "chart": chart | {"worth": line("Value", history)} if history.height else None,
    }
