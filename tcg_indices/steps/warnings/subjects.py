"""Whom a warning is about: the names of members, and how widely each index is read."""

import polars as pl

from tcg_indices.domain import atoms
from tcg_indices.storage.files.inputs import Inputs

NAMED = 3
BASKET, SET, OTHER = 1.0, 0.1, 0.01
#: A token too many or too few in an index ranks with a large move of a basket.
TOKEN_SEVERITY = BASKET / 5


def add_subjects(rows: pl.DataFrame, inputs: Inputs, of_tokens: bool) -> pl.DataFrame:
    """Add each row's `member` by name, as `subject`: a token's symbol, or a card with its set."""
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
    """Group rows `by` some columns, and name each group's first three members in one text.

    That is `members`. Each name is followed by any `detail` of its row, and the rest are counted.
    """
    subject = pl.concat_str("subject", pl.selectors.matches("^detail$"))
    more = pl.when(pl.len() > NAMED).then(pl.format("; and {} more", pl.len() - NAMED))
    names = pl.concat_str(subject.head(NAMED).str.join("; "), more, ignore_nulls=True)
    return add_subjects(rows, inputs, of_tokens).group_by(by).agg(members=names)


def weigh_readership() -> pl.Expr:
    """Score how widely an index is read, from its `scope_type` and `grade_filter`.

    A basket or token index gets 1, a whole set's composite or raw index 0.1, and any other 0.01.
    """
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
    """Score a warning's severity, from the `share` of a level at stake and its `readership`."""
    size = share.abs()
    # It never passes the readership, so no move of a thin index outranks a large one of a basket.
    return pl.col("readership") * size / (1 + size)
