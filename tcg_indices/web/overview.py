"""The overview: sets as grids, token indices as a tree, and only one page of each."""

import polars as pl
from fastapi import HTTPException

from tcg_indices.queries.indices import directory
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.web.paging import Page
from tcg_indices.web.search import matching
from tcg_indices.web.sparklines import with_sparklines

SETS_PER_PAGE, ROWS_PER_PAGE, HEADLINES = 6, 50, 4


def overview(reader: Reader, words: str, set_id: int | None, numbers: dict[str, int]) -> Row:
    """`numbers` holds the page to show of each list: `page`, `token_page` and `retired_page`."""
    before = pl.col("previous_value")
    every = directory(reader).with_columns(
        change=pl.when(before > 0).then(pl.col("current_value") / before - 1),
    )
    found = matching(every, words, "name", "slug")
    if set_id is not None:
        if every.filter(set_id=set_id).is_empty():
            raise HTTPException(404, f"There is no set {set_id}.")
        found = found.filter(set_id=set_id)
    live = found.filter(~pl.col("retired"))
    sets = _sets(live)
    lists = {
        "token_page": _tree(live.filter(pl.col("scope_type").is_in(["tokens", "benchmark"]))),
        "retired_page": found.filter("retired").sort("name", "slug").with_columns(depth=0),
    }
    paged = {name: Page(numbers[name], ROWS_PER_PAGE, rows.height) for name, rows in lists.items()}
    paged["page"] = Page(numbers["page"], SETS_PER_PAGE, sets.height)
    cards = with_sparklines(reader, live.join(paged["page"].of(sets), "set_id", "semi"))
    tokens, retired = (with_sparklines(reader, paged[n].of(rows)) for n, rows in lists.items())
    return {
        "total": every.height,
        "found": found.height,
        "latest": every["last_published_on"].max(),
        "all_sets": _sets(every.filter(~pl.col("retired"))).to_dicts(),
        "headlines": _headlines(cards, tokens),
        "grids": [_grid(rows) for rows in _in_grid_order(cards).partition_by("set_id", "family")],
        "tokens": tokens.to_dicts(),
        "retired": retired.to_dicts(),
        "paged": paged,
    }


def _sets(indices: pl.DataFrame) -> pl.DataFrame:
    sets = indices.select("set_id", "set_name").drop_nulls().unique()
    return sets.sort(pl.col("set_name").str.normalize("NFKD").str.to_lowercase(), "set_id")


def _in_grid_order(cards: pl.DataFrame) -> pl.DataFrame:
    return cards.join(_sets(cards).with_row_index("place"), "set_id").sort(
        "place", "family", "run_name"
    )


def _grid(indices: pl.DataFrame) -> Row:
    """One family of one set: print runs down, grades across from the composite to the lowest."""
    grade = pl.col("grade_name")
    order = [grade.str.extract(r"^(.*) \S+$"), -grade.str.extract(r" (\S+)$").cast(pl.Float64)]
    runs: dict[str | None, dict[str, Row]] = {}
    for index in indices.iter_rows(named=True):
        runs.setdefault(index["run_name"], {})[index["grade_name"]] = index
    return {
        **indices.select("set_id", "set_name", "family").row(0, named=True),
        "latest": indices["last_published_on"].max(),
        "grades": indices.select(grade).unique().sort(order)["grade_name"].to_list(),
        "runs": runs,
    }


def _tree(indices: pl.DataFrame) -> pl.DataFrame:
    """Each index under its parent, the broadest first and the benchmarks last, with its `depth`."""
    ranked = indices.sort(
        pl.col("scope_type") == "benchmark", -pl.col("constituent_count").fill_null(0), "name"
    )
    parents = dict(ranked.select("slug", "parent").iter_rows())
    ranks = {slug: rank for rank, slug in enumerate(parents)}

    def lineage(slug: str) -> list[int]:
        line: list[int] = []
        # Settings may name parents in a ring.
        while slug in ranks and ranks[slug] not in line:
            line.insert(0, ranks[slug])
            slug = parents[slug]
        return line

    lines = sorted(map(lineage, parents))
    depths = pl.Series("depth", [len(line) - 1 for line in lines], pl.Int64)
    return ranked[[line[-1] for line in lines]].with_columns(depths) if lines else ranked


def _headlines(cards: pl.DataFrame, tokens: pl.DataFrame) -> list[Row]:
    """The broadest indices in view, of both markets where there are two."""

    def broadest(indices: pl.DataFrame) -> list[Row]:
        begun = indices.drop_nulls("current_value").filter(pl.col("scope_type") != "benchmark")
        is_part = pl.col("grade_name").fill_null("Composite") != "Composite"
        is_within = pl.col("run_name").is_not_null() | pl.col("parent").is_not_null()
        is_variant = pl.col("family").rank("dense").over("set_id") > 1
        order = [is_part, is_within, is_variant & pl.col("set_id").is_not_null()]
        return begun.sort(*order, -pl.col("constituent_count"), "slug").head(HEADLINES).to_dicts()

    of_cards, of_tokens = broadest(cards), broadest(tokens)
    return (of_cards[: max(HEADLINES // 2, HEADLINES - len(of_tokens))] + of_tokens)[:HEADLINES]
