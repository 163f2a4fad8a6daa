"""The API's routes for indices."""

from collections.abc import Generator, Iterable
from datetime import UTC, date
from typing import Annotated, Literal

import polars as pl
from fastapi import Depends, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names import labels
from tcg_indices.queries.exports import Export
from tcg_indices.queries.formats import FORMATS, encode
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.returns import PERIODS
from tcg_indices.queries.reader import UNREACHABLE, NothingPublished, Reader, Row
from tcg_indices.queries.search import filter_by_words
from tcg_indices.web.api import models, responses
from tcg_indices.web.api.responses import JSON, LISTED, PAGE_ROWS, Bom, Format, Limit, Offset
from tcg_indices.web.downloads import Download
from tcg_indices.web.pages import moves_page
from tcg_indices.web.pages.index_figures import measure_performance, read_heading
from tcg_indices.web.parameters import First, Last, Time, Words, require_order
from tcg_indices.web.protocol import respond_with_etag
from tcg_indices.web.request_reader import open_request_reader

PIECE_ROWS, SHEET_ROWS = 15_000, 100_000

Slug = Annotated[str, Path(description="An index's slug, as `/api/indices` lists it.")]
Table = Literal["values", "constituents", "contributions", "rebalances", "restatements", "returns"]
Rows = (
    list[models.Value]
    | list[models.Constituent]
    | list[models.Contribution]
    | list[models.Rebalance]
    | list[models.Restatement]
    | list[models.Return]
)

router = responses.create_router()


@router.get("/api/indices", response_model=list[models.Index], responses=LISTED)
def list_indices(
    request: Request,
    q: Words = "",
    form: Format = "json",
    limit: Limit = PAGE_ROWS,
    offset: Offset = 0,
    bom: Bom = False,
) -> Response:
    """List every index, by slug."""

    def read_matching(reader: Reader) -> list[pl.DataFrame]:
        """Read the indices whose name or slug has every word of `q`, as a list of one frame."""
        return [reader.marked(filter_by_words(reader.export().whole("indices"), q, "name", "slug"))]

    def encode_file() -> Generator[bytes]:
        """Yield the matching indices as a file's bytes, with the database open meanwhile."""
        with open_request_reader(request) as reader:
            yield from FORMATS[form](read_matching(reader))

    if form != "json":
        return Download(encode_file(), "indices", form, long=False, bom=bom)
    try:
        with open_request_reader(request) as reader:
            return responses.respond_with_rows(request, read_matching(reader), offset, limit)
    except NothingPublished:
        return responses.respond_with_json(request, [])


@router.get("/api/indices/{slug}", response_model=models.IndexDetail)
def get_index(request: Request, slug: Slug) -> Response:
    """Get one index, with its returns, risk and rules."""
    with open_request_reader(request) as reader:
        export = reader.export(slug)
        index = export.indices.row(0, named=True)
        row = reader.marked(export.whole("indices")).row(0, named=True)
        heading = read_heading(reader, index)
        performance = measure_performance(
            reader, index, index_details.read_series(reader, index["id"])
        )
    if indicative := heading["indicative"]:
        del indicative["index_id"]
        for name in ("as_of", "quoted_at"):
            indicative[name] = indicative[name] and indicative[name].replace(tzinfo=UTC)
    changes = dict(performance["returns"]["period", "change"].rows())
    level, before = index["current_value"], index["previous_value"]
    row["returns"] = {"1 day": level / before - 1 if before else None}
    row["returns"] |= {name: changes.get(period) for period, name in PERIODS.items()}
    row |= {name: performance[name] for name in ("volatility", "largest_drawdown")}
    return responses.respond_with_json(
        request, row | {name: heading[name] for name in ("indicative", "rules", "held_from")}
    )


@router.get("/api/indices/{slug}/series", response_model=models.Series)
def get_series(request: Request, slug: Slug) -> Response:
    """Get the levels alone, in one small answer, for charts."""
    with open_request_reader(request) as reader:
        index = reader.index(slug)
        levels = index_details.read_series(reader, index["id"], "fresh_weight")
        day, thin = pl.col("as_of_date"), index_details.find_thin_stretches(levels)
        levels = levels.select(
            slug=pl.lit(index["slug"]),
            name=pl.lit(index["name"]),
            label=pl.lit(labels.label_index(index["name"])),
            dates=day.implode(),
            values=pl.col("value").implode(),
            provisional_from=day.filter(day > (index["final_through"] or date.min)).first(),
            thin_stretches=pl.lit([list(ends) for ends in thin], pl.List(pl.List(pl.Date))),
        )
        return respond_with_etag(request, reader.marked(levels).write_ndjson().encode(), JSON)


@router.get(
    "/api/indices/{slug}/explain",
    response_model=models.Explanation,
    dependencies=[Depends(moves_page.wait_for_turn)],
)
def explain_move(request: Request, slug: Slug, first: First = None, last: Last = None) -> Response:
    """Get each member's share of the move of these days, and why the divisor changed.

    With no dates it explains the latest day, and with only `to` that one day.
    """
    require_order(first, last)
    with open_request_reader(request) as reader:
        return responses.respond_with_json(
            request, moves_page.explain_as_document(reader, slug, first, last)
        )


@router.get("/api/indices/{slug}/{table}", response_model=Rows, responses=LISTED)
def get_table(
    request: Request,
    slug: Slug,
    table: Table,
    first: First = None,
    last: Last = None,
    form: Format = "json",
    limit: Limit = PAGE_ROWS,
    offset: Offset = 0,
    bom: Bom = False,
    as_published_at: Annotated[
        Time | None, Query(description="For `values`: the series as it stood then, in UTC.")
    ] = None,
) -> Response:
    """Get a published table of one index, with the rows and columns of `tcg-indices export`.

    `constituents` holds the current members, whatever the dates. Those of a past day are in
    `contributions`. `returns` holds the periods that end on `to`, or on the last day computed.
    """
    require_order(first, last)
    if as_published_at and table != "values":
        raise InputError("`as_published_at` applies only to `values`.")

    def read_pieces(reader: Reader) -> Iterable[pl.DataFrame]:
        """Read the table in pieces, or raise InputError if it is too long for a workbook."""
        export = reader.export(
            slug, first, last, as_published_at=as_published_at, rows_per_piece=PIECE_ROWS
        )
        if form == "xlsx" and table == "contributions":
            _require_a_short_sheet(export)
        return map(reader.marked, export.pieces(table))

    def encode_file() -> Generator[bytes]:
        """Yield the table as a file's bytes, with the database open meanwhile."""
        with open_request_reader(request) as reader:
            yield from encode(read_pieces(reader), form, reader.currencies())

    if form != "json":
        return Download(
            encode_file(), f"{slug}-{table}", form, long=table == "contributions", bom=bom
        )
    with open_request_reader(request) as reader:
        return responses.respond_with_rows(request, read_pieces(reader), offset, limit)


@router.get("/healthz", response_model=models.Health, responses={503: {"model": models.Health}})
def check_health(request: Request) -> Response:
    """Say whether the database answers, and give the latest published day."""
    health: Row = {"status": "empty", "database": True, "latest_published_day": None}
    try:
        with open_request_reader(request) as reader:
            if day := index_details.find_latest_day(reader):
                health |= {"status": "ok", "latest_published_day": day.isoformat()}
            health |= {"simulated": True} if reader.simulated else {}
    except NothingPublished:
        pass
    except (HTTPException, *UNREACHABLE):
        return JSONResponse(health | {"status": "unavailable", "database": False}, 503)
    return JSONResponse(health)


def _require_a_short_sheet(export: Export) -> None:
    """Raise InputError if the export's contributions are too many rows to serve as a workbook.

    A workbook cannot be streamed, and a long one would take minutes to write.
    """
    rows = export.whole("values")["constituent_count"].sum()
    if rows > SHEET_ROWS:
        raise InputError(
            f"That is {rows:,} rows, and a workbook is served with up to {SHEET_ROWS:,}. "
            "Narrow it with `from` and `to`, or use format=csv or format=parquet."
        )
