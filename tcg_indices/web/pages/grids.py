"""A set's indices as grids: print runs down, and grades across."""

import polars as pl

from tcg_indices.domain.atoms import CONDITIONS
from tcg_indices.queries.indices.index_details import IS_RAW
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.web.pages.sparklines import with_sparklines


def build_grids(reader: Reader, indices: pl.DataFrame) -> list[Row]:
    """Lay out sets' indices as grids of print runs by grades, one for each family of each set.

    Each index gets its daily change and a sparkline. A set's graded families come before its raw.
    """
    before = pl.col("previous_value")
    rows = with_sparklines(reader, indices).with_columns(
        change=pl.when(before > 0).then(pl.col("current_value") / before - 1),
        low=None,
        high=None,
        raw=IS_RAW,
    )
    in_order = rows.sort(alphabetical("set_name"), "set_id", "raw", "family", "run_name")
    return [_build_grid(family) for family in in_order.partition_by("set_id", "raw", "family")]


def alphabetical(column: str) -> pl.Expr:
    """Return a key that sorts a column of names whatever their case and accents."""
    return pl.col(column).str.normalize("NFKD").str.to_lowercase()


def _build_grid(indices: pl.DataFrame) -> Row:
    """Lay out one family's indices by print run and grade: composite first, then from the best."""
    grade = pl.col("grade_name")
    last_word = grade.str.extract(r" (\S+)$")
    order = [grade.str.extract(r"^(.*) \S+$"), -last_word.replace(CONDITIONS).cast(pl.Float64)]
    runs: dict[str | None, dict[str, Row]] = {}
    for index in indices.iter_rows(named=True):
        runs.setdefault(index["run_name"], {})[index["grade_name"]] = index
    shared = indices.select("set_name", "set_slug", "family", "raw", "weighting")
    return {
        **shared.row(0, named=True),
        "latest": indices["last_published_on"].max(),
        "grades": indices.select(grade).unique().sort(order)["grade_name"].to_list(),
        "runs": runs,
    }
