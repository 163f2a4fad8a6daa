"""Final days, holds, how far to trust a level, and editions that serve only part of a block."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

CONTRIBUTIONS, EDITIONS = "index_constituent_contributions", "tcg_index_editions"
DAY = "(v.id - v.index_id * CAST(100000 AS bigint))"
COPIES = (
    "CASE e.weighting WHEN 'market_cap' THEN a.population WHEN 'traded' THEN a.sales ELSE 1 END"
)
FAIR_VALUE, CONFIDENCE = "(a.fair_value / a.scale)", "(a.confidence_score / a.scale)"
SIZE = f"{FAIR_VALUE} * ({COPIES} * sqrt({CONFIDENCE} / 100) * s.factor)"
# SQLite takes a CROSS JOIN in the order written, which is quick by index, by day and by atom.
# PostgreSQL may choose another, so the day is equated both ways, and either side finds the other.
VIEW = f"""
VIEW {CONTRIBUTIONS} AS
SELECT s.index_id, v.as_of_date, s.printing_id, s.grader_id, s.grade_id,
    {FAIR_VALUE} AS fair_value, {COPIES} AS population, {CONFIDENCE} AS confidence_score,
    {SIZE} AS effective_market_cap, {SIZE} / v.exact_aggregate AS weight
FROM tcg_spells s CROSS JOIN index_values v
    CROSS JOIN tcg_index_editions e CROSS JOIN tcg_atom_days a
WHERE v.index_id = s.index_id AND v.as_of_date >= s.first_day AND v.as_of_date <= s.last_day
    AND e.index_id = s.index_id AND e.set_id = s.set_id AND e.block = {DAY} / 32
    AND v.as_of_date >= e.first_day AND v.as_of_date <= e.last_day
    AND a.edition = e.edition AND a.day = {DAY} AND a.member = s.member
    AND v.id = s.index_id * CAST(100000 AS bigint) + a.day
    AND a.age <= e.carry_days AND {COPIES} > 0
UNION ALL
SELECT index_id, as_of_date, printing_id, grader_id, grade_id, fair_value, population,
    confidence_score, effective_market_cap, weight
FROM tcg_kept_contributions
"""


def upgrade() -> None:
    """Add the holds table, and columns for final days, level quality and edition ends."""
    op.add_column("indices", sa.Column("final_through", sa.Date()))
    op.add_column("index_values", sa.Column("fresh_weight", sa.Numeric(7, 6)))
    op.add_column("index_values", sa.Column("noise", sa.Numeric(12, 6)))
    op.add_column("index_values", sa.Column("max_price_jump", sa.Double()))
    op.add_column("superseded_values", sa.Column("fresh_weight", sa.Numeric(7, 6)))
    op.add_column("indicative_values", sa.Column("quoted_at", sa.DateTime()))
    op.add_column("tcg_editions", _last_day())
    if op.get_bind().dialect.name == "postgresql":
        op.add_column(EDITIONS, _last_day())
        op.drop_constraint(f"{EDITIONS}_pkey", EDITIONS)
        op.create_primary_key(None, EDITIONS, ["index_id", "set_id", "block", "last_day"])
        op.execute(f"CREATE OR REPLACE {VIEW}")
    else:
        op.execute(f"DROP VIEW {CONTRIBUTIONS}")
        _rebuild_on_sqlite()
        op.execute(f"CREATE {VIEW}")
    op.create_table(
        "index_holds",
        sa.Column("slug", sa.Text(), primary_key=True),
        sa.Column("as_of_date", sa.Date(), primary_key=True),
        sa.Column("held_at", sa.DateTime(), primary_key=True),
        sa.Column("value_before", sa.Double()),
        sa.Column("held_value", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("cause", "members", "outcome")),
        sa.Column("reason", sa.Text()),
        sa.Column("ended_at", sa.DateTime()),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("group_key", "state")),
        sqlite_with_rowid=False,
    )


def _last_day() -> sa.Column[Any]:
    """Define a required `last_day` column that defaults to the latest possible date."""
    return sa.Column("last_day", sa.Date(), nullable=False, server_default="9999-12-31")


def _rebuild_on_sqlite() -> None:
    """Recreate `tcg_index_editions`, with its rows, adding `last_day` to its primary key.

    SQLite cannot alter a key.
    """
    # A rename would fail on users' own views, while the view that they stand on is gone.
    op.execute(f"CREATE TABLE {EDITIONS}_old AS SELECT * FROM {EDITIONS}")
    op.drop_table(EDITIONS)
    kinds = {"index_id": sa.Integer(), "set_id": sa.BigInteger(), "block": sa.Integer()}
    others = {"edition": sa.Integer(), "first_day": sa.Date(), "carry_days": sa.Integer()}
    columns: dict[str, Any] = kinds | others | {"weighting": sa.Text()}
    op.create_table(
        EDITIONS,
        *(sa.Column(name, kind, nullable=False) for name, kind in columns.items()),
        _last_day(),
        sa.PrimaryKeyConstraint(*kinds, "last_day"),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sqlite_with_rowid=False,
    )
    names = ", ".join(columns)
    op.execute(f"INSERT INTO {EDITIONS} ({names}) SELECT {names} FROM {EDITIONS}_old")
    op.drop_table(f"{EDITIONS}_old")
