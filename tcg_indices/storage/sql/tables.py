"""The SQL tables. A change here needs a migration in `migrations/versions`."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Integer,
    Text,
)

metadata = sa.MetaData()

Id = BigInteger().with_variant(Integer(), "sqlite")
Members = sa.JSON().with_variant(sa.ARRAY(BigInteger, dimensions=2), "postgresql")
ATOM = ["printing_id", "grader_id", "grade_id"]
#: The values of `indices.scope_type` whose members are cards.
CARD_SCOPES = ("set", "print_run", "basket")
#: The assets that publish levels.
LEVEL_ASSETS = ["index_values", "token_index_values"]
_NO_END = "9999-12-31"


def _numeric(precision: int, scale: int) -> sa.Numeric[float]:
    """Define a fixed-point SQL type whose values are read as floats."""
    return sa.Numeric(precision, scale, asdecimal=False)


def _key(name: str, kind: Any, *references: ForeignKey) -> Column[Any]:
    """Define a primary key column that is never numbered automatically."""
    return Column(name, kind, *references, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any, *references: ForeignKey) -> Column[Any]:
    """Define a column that cannot be null."""
    return Column(name, kind, *references, nullable=False)


def _index_key() -> Column[Any]:
    """Define the `index_id` primary key column, which refers to `indices`."""
    return _key("index_id", Integer, ForeignKey("indices.id"))


def _clustered(name: str, *parts: Any) -> sa.Table:
    """Define a table that SQLite stores in primary key order, without a rowid."""
    return sa.Table(name, metadata, *parts, sqlite_with_rowid=False)


def _per_atom(name: str, *parts: Any, dated: bool = False) -> sa.Table:
    """Define a table keyed by index, printing, grader and grade, and by day if `dated`."""
    # One foreign key to index_atoms stands for four, and costs a bulk write a quarter as much.
    names = ["index_id", *ATOM]
    return _clustered(
        name,
        _key("index_id", Integer),
        *([_key("as_of_date", Date)] if dated else []),
        _key("printing_id", BigInteger),
        _key("grader_id", Integer),
        _key("grade_id", Integer),
        *parts,
        sa.ForeignKeyConstraint(names, [f"index_atoms.{name}" for name in names]),
    )


def _membership() -> list[Column[Any]]:
    """Define the columns for when a member joined or became ineligible, and its weight."""
    return [
        _required("effective_since", Date),
        Column("ineligible_since", Date),
        Column("last_weight", Double),
    ]


def _published_figures() -> list[Column[Any]]:
    """Define the columns of a published level, shared by current and superseded rows."""
    return [
        _required("value", _numeric(18, 4)),
        Column("divisor", _numeric(20, 4)),
        Column("aggregate_effective_market_cap", _numeric(24, 2)),
        _required("constituent_count", Integer),
        _required("divisor_adjusted_today", Boolean),
        Column("linked_weight", _numeric(7, 6)),
        Column("fresh_weight", _numeric(7, 6)),
        _required("published_at", DateTime),
    ]


def _contribution() -> list[Column[Any]]:
    """Define the columns that give a card's value, size and weight in an index on a day."""
    return [
        _required("fair_value", Double),
        _required("population", BigInteger),
        _required("confidence_score", Double),
        _required("effective_market_cap", Double),
        _required("weight", Double),
    ]


# The catalogue

sets = sa.Table("sets", metadata, _key("id", Id), _required("name", Text), _required("slug", Text))
printings = sa.Table(
    "printings",
    metadata,
    _key("id", Id),
    _required("set_id", BigInteger, ForeignKey("sets.id")),
    _required("card_number", Text),
    _required("card_name", Text),
    _required("variant", Text),
    _required("is_first_edition", Boolean),
    _required("is_shadowless", Boolean),
    _required("is_unlimited", Boolean),
    Column("release_date", Date),
    Column("source_printing_id", Text),
)
graders = sa.Table("graders", metadata, _key("id", Integer), _required("name", Text))
grades = sa.Table("grades", metadata, _key("id", Integer), _required("grade", Double))
tokens = sa.Table(
    "tokens", metadata, _key("id", Integer), _required("symbol", Text), Column("name", Text)
)
indices = sa.Table(
    "indices",
    metadata,
    _key("id", Integer),
    Column("slug", Text, nullable=False, unique=True),
    _required("name", Text),
    _required("scope_type", Text),
    Column("scope_id", BigInteger),
    Column("grade_filter", Text),
    Column("set_id", BigInteger, ForeignKey("sets.id"), index=True),
    Column("inception_date", Date),
    Column("current_value", _numeric(18, 4)),
    Column("current_divisor", _numeric(18, 4)),
    Column("constituent_count", Integer),
    Column("last_rebalanced_at", Date),
    Column("last_published_on", Date),
    Column("previous_value", _numeric(18, 4)),
    _required("family", Text),
    Column("run_name", Text),
    Column("grade_name", Text),
    Column("parent", Text),
    _required("retired", Boolean),
    Column("rules", Text),
    Column("weighting", Text),
    Column("same_as", Text),
    Column("group_key", Text, index=True),
    Column("final_through", Date),
)

# What is published

index_values = sa.Table(
    "index_values",
    metadata,
    _key("id", Id),
    _required("index_id", Integer, ForeignKey("indices.id")),
    _required("as_of_date", Date),
    *_published_figures(),
    _required("exact_value", Double),
    Column("exact_aggregate", Double),
    # The root of Σ weight² × (100 / confidence − 1), over the members that are valued from sales.
    Column("noise", _numeric(12, 6)),
    # The rule that the day was linked under, which a later setting does not change on a final day.
    Column("max_price_jump", Double),
    sa.UniqueConstraint("index_id", "as_of_date"),
)
index_atoms = _clustered(
    "index_atoms",
    _index_key(),
    _key("printing_id", BigInteger, ForeignKey("printings.id")),
    _key("grader_id", Integer, ForeignKey("graders.id")),
    _key("grade_id", Integer, ForeignKey("grades.id")),
)
index_constituents = _per_atom(
    "index_constituents",
    *_membership(),
    sa.Index("ix_index_constituents_printing_id", "printing_id"),
)
# Contributions are a view, so that each fact is stored once. `contributions.py` says how.
index_constituent_contributions = sa.Table(
    "index_constituent_contributions",
    sa.MetaData(),
    _key("index_id", Integer),
    _key("as_of_date", Date),
    _key("printing_id", BigInteger),
    _key("grader_id", Integer),
    _key("grade_id", Integer),
    *_contribution(),
)
token_constituents = _clustered(
    "token_constituents",
    _index_key(),
    _key("token_id", Integer, ForeignKey("tokens.id")),
    *_membership(),
    _required("shares", Double),
)
token_contributions = _clustered(
    "token_contributions",
    _index_key(),
    _key("as_of_date", Date),
    _key("token_id", Integer, ForeignKey("tokens.id")),
    _required("price", Double),
    _required("shares", Double),
    _required("split", Double),
    _required("effective_market_cap", Double),
    _required("weight", Double),
)
index_rebalance_events = _clustered(
    "index_rebalance_events",
    _index_key(),
    _key("as_of_date", Date),
    _required("market_day", Date),
    Column("divisor_before", _numeric(20, 4)),
    Column("divisor_after", _numeric(20, 4)),
    _required("constituents_added", Members),
    _required("constituents_removed", Members),
    Column("aggregate_market_cap_before", _numeric(24, 2)),
    Column("aggregate_market_cap_after", _numeric(24, 2)),
)
# Each member whose units a rebalance set or changed. A replay needs them for the next link.
index_rebalance_units = _clustered(
    "index_rebalance_units",
    _key("index_id", Integer),
    _key("as_of_date", Date),
    _key("member", BigInteger),
    _required("price", Double),
    _required("units", Double),
    sa.ForeignKeyConstraint(
        ["index_id", "as_of_date"],
        ["index_rebalance_events.index_id", "index_rebalance_events.as_of_date"],
        ondelete="CASCADE",
    ),
)
index_restatements = _clustered(
    "index_restatements",
    _index_key(),
    _key("as_of_date", Date),
    _key("restated_at", DateTime),
    Column("value_before", _numeric(18, 4)),
    Column("value_after", _numeric(18, 4)),
    _required("cause", Text),
)
superseded_values = _clustered(
    "superseded_values",
    _index_key(),
    _key("as_of_date", Date),
    _key("superseded_at", DateTime),
    *_published_figures(),
)
index_holds = _clustered(
    "index_holds",
    _key("slug", Text),
    _key("as_of_date", Date),
    _key("held_at", DateTime),
    Column("value_before", Double),
    _required("held_value", Double),
    _required("cause", Text),
    _required("members", Text),
    _required("outcome", Text),
    Column("reason", Text),
    Column("ended_at", DateTime),
    _required("group_key", Text),
    # The inputs and settings that gave the figure. With others, it is computed again.
    _required("state", Text),
)
indicative_values = _clustered(
    "indicative_values",
    _index_key(),
    _key("as_of", DateTime),
    _required("value", _numeric(18, 4)),
    _required("quoted_weight", Double),
    Column("quoted_at", DateTime),
)

# What the view of contributions is made from

editions = sa.Table(
    "tcg_editions",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("set_id", BigInteger),
    _required("block", Integer),
    _required("first_day", Date),
    _required("is_current", Boolean),
    Column("last_day", Date, nullable=False, server_default=_NO_END),
    sa.Index("ix_tcg_editions_set_id", "set_id", "block"),
)
atom_days = _clustered(
    "tcg_atom_days",
    _key("edition", Integer),
    _key("day", Integer),
    _key("member", BigInteger),
    _required("fair_value", Double),
    _required("confidence_score", Double),
    _required("population", BigInteger),
    _required("sales", Integer),
    _required("age", Integer),
    # What the fair value and the confidence were multiplied by. SQLite keeps a whole number in a
    # few bytes and any other in eight, so most are stored in hundredths.
    _required("scale", sa.SmallInteger),
)
index_editions = _clustered(
    "tcg_index_editions",
    _index_key(),
    _key("set_id", BigInteger),
    _key("block", Integer),
    _required("edition", Integer),
    _required("first_day", Date),
    _required("carry_days", Integer),
    _required("weighting", Text),
    Column("last_day", Date, primary_key=True, server_default=_NO_END),
)
spells = _clustered(
    "tcg_spells",
    _index_key(),
    _key("member", BigInteger),
    _key("first_day", Date),
    _required("last_day", Date),
    _required("factor", Double),
    _required("set_id", BigInteger),
    _required("printing_id", BigInteger),
    _required("grader_id", Integer),
    _required("grade_id", Integer),
    sa.Index("ix_tcg_spells_printing_id", "printing_id"),
)
# Rows as format 1 stored them. They are read until their index is computed again.
kept_contributions = _per_atom("tcg_kept_contributions", *_contribution(), dated=True)

# Bookkeeping

facts = sa.Table("tcg_facts", metadata, _key("name", Text), _required("value", Text))
problems = sa.Table(
    "tcg_problems",
    metadata,
    Column("id", Integer, primary_key=True),
    _required("kind", Text),
    _required("message", Text),
    Column("state", Text),
    Column("asset", Text),
    Column("check_name", Text),
    Column("index_id", Integer),
    Column("first_day", Date),
    Column("last_day", Date),
)
progress = _clustered(
    "tcg_progress",
    _key("asset", Text),
    _key("unit", Text),
    _required("revision", Text),
    _required("through", Date),
    Column("redo_from", Date),
    Column("version", Text),
)
segments = _clustered(
    "tcg_segments",
    _key("folder", Text),
    _required("name", Text),
    _key("first", Date),
    _required("last", Date),
    _required("rows", BigInteger),
)
reruns = sa.Table(
    "tcg_reruns", metadata, _key("asset", Text), _key("first", Date), _key("last", Date)
)
warnings = sa.Table(
    "tcg_warnings",
    metadata,
    _required("asset", Text),
    _required("unit", Text),
    _required("as_of_date", Date),
    _required("kind", Text),
    _required("subject", Text),
    _required("message", Text),
    Column("slug", Text),
    Column("points", _numeric(18, 4)),
    Column("severity", _numeric(12, 11)),
    # What it takes to work out the cost of a suspect price.
    Column("member", BigInteger),
    Column("since", Date),
    Column("price_before", Double),
    sa.PrimaryKeyConstraint("asset", "unit", "as_of_date", "kind", "subject"),
)
restated = sa.Table(
    "tcg_restated",
    metadata,
    _key("restated_at", DateTime),
    _key("slug", Text),
    _required("revision", Text),
    _required("cause", Text),
    _required("levels", Integer),
    _required("indices", Integer),
    _required("twins", Integer),
    _required("as_of_date", Date),
    Column("value_before", Double),
    Column("value_after", Double),
    _required("members", Text),
)
