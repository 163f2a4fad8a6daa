"""Whom a warning is about: the names of members, and how widely each index is read."""

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.storage.files.inputs import Inputs

NAMED = 3
BASKET, SET, OTHER = 1.0, 0.1, 0.01
#: A token too many or too few in an index ranks with a large move of a basket.
TOKEN_SEVERITY = BASKET / 5


def with_subjects(rows: pl.DataFrame, inputs: Inputs, of_tokens: bool) -> pl.DataFrame:
    """Add each `member`'s name to the rows, as `subject`."""
    if of_tokens:
        names = inputs.tokens.select(member="token_id", subject="symbol")
    else:
        card = pl.format("{} ({}, printing {})", atoms.display_name(), "set_name", "printing_id")
        names = (
            rows.select(pl.col("member").unique())
            .with_columns(atoms.from_member(inputs.manifest.graders))
            .join(inputs.printings, "printing_id")
            .select("member", subject=card)
        )
    return rows.join(names, "member", maintain_order="left")


def list_subjects(
    rows: pl.DataFrame, inputs: Inputs, of_tokens: bool, by: list[str]
) -> pl.DataFrame:
    """Name the first few `member`s of each group of rows as `members`, each with any `detail`."""
    subject = pl.concat_str("subject", pl.selectors.matches("^detail$"))
    more = pl.when(pl.len() > NAMED).then(pl.format("; and {} more", pl.len() - NAMED))
    names = pl.concat_str(subject.head(NAMED).str.join("; "), more, ignore_nulls=True)
    return with_subjects(rows, inputs, of_tokens).group_by(by).agg(members=names)


def weigh_readership() -> pl.Expr:
    """Weigh an index's readership: basket or tokens, composite or raw set, or other."""
    scope, grades = pl.col("scope_type"), pl.col("grade_filter")
    is_whole_set = (scope == "set") & ((grades == "composite") | grades.str.starts_with("raw_"))
    return (
        pl.when(scope.is_in(["basket", "tokens"]))
        .then(BASKET)
        .when(is_whole_set)
        .then(SET)
        .otherwise(OTHER)
    )


def weigh_severity(share: pl.Expr) -> pl.Expr:
    """Rank a warning by the share of a level that is at stake, and its index's `readership`."""
    size = share.abs()
    # It never passes the readership, so no move of a thin index outranks a large one of a basket.
    return pl.col("readership") * size / (1 + size)
