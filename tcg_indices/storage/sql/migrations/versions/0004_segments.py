"""The list of the derived files that are current, and atom-days in hundredths."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

CONTRIBUTIONS = "index_constituent_contributions"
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
    AND v.as_of_date >= e.first_day
    AND a.edition = e.edition AND a.day = {DAY} AND a.member = s.member
    AND v.id = s.index_id * CAST(100000 AS bigint) + a.day
    AND a.age <= e.carry_days AND {COPIES} > 0
UNION ALL
SELECT index_id, as_of_date, printing_id, grader_id, grade_id, fair_value, population,
    confidence_score, effective_market_cap, weight
FROM tcg_kept_contributions
"""


def upgrade() -> None:
    """Add the table that lists derived files, and a `scale` for atom-days' figures."""
    op.add_column(
        "tcg_atom_days", sa.Column("scale", sa.SmallInteger(), nullable=False, server_default="1")
    )
    if op.get_bind().dialect.name == "postgresql":
        op.execute(f"CREATE OR REPLACE {VIEW}")
    else:
        op.execute(f"DROP VIEW {CONTRIBUTIONS}")
        op.execute(f"CREATE {VIEW}")
    op.create_table(
        "tcg_segments",
        sa.Column("folder", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("first", sa.Date(), primary_key=True),
        sa.Column("last", sa.Date(), nullable=False),
        sa.Column("rows", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
