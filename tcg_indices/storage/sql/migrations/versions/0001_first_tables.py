"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MEMBERS = sa.JSON().with_variant(sa.ARRAY(sa.BigInteger(), dimensions=2), "postgresql")


def upgrade() -> None:
    """Create the first schema's tables for the catalogue, levels, members and progress."""
    op.create_table(
        "graders",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "grades",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("grade", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "sets",
        sa.Column("id", ID, autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("slug", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "tcg_facts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("value", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "tcg_progress",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("revision", sa.Text(), nullable=False),
        sa.Column("through", sa.Date(), nullable=False),
        sa.Column("redo_from", sa.Date()),
        sa.PrimaryKeyConstraint("asset", "unit"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tcg_reruns",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("first", sa.Date(), nullable=False),
        sa.Column("last", sa.Date(), nullable=False),
        sa.PrimaryKeyConstraint("asset", "first", "last"),
    )
    op.create_table(
        "tcg_warnings",
        sa.Column("asset", sa.Text(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("asset", "unit", "as_of_date", "kind", "subject"),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("name", sa.Text()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "indices",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("slug", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("scope_type", sa.Text(), nullable=False),
        sa.Column("scope_id", sa.BigInteger()),
        sa.Column("grade_filter", sa.Text()),
        sa.Column("set_id", sa.BigInteger()),
        sa.Column("inception_date", sa.Date()),
        sa.Column("current_value", sa.Numeric(precision=18, scale=4)),
        sa.Column("current_divisor", sa.Numeric(precision=18, scale=4)),
        sa.Column("constituent_count", sa.Integer()),
        sa.Column("last_rebalanced_at", sa.Date()),
        sa.Column("last_published_on", sa.Date()),
        sa.Column("previous_value", sa.Numeric(precision=18, scale=4)),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("run_name", sa.Text()),
        sa.Column("grade_name", sa.Text()),
        sa.Column("parent", sa.Text()),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column("rules", sa.Text()),
        sa.ForeignKeyConstraint(["set_id"], ["sets.id"]),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("slug"),
    )
    op.create_index(op.f("ix_indices_set_id"), "indices", ["set_id"], unique=False)
    op.create_table(
        "printings",
        sa.Column("id", ID, autoincrement=False, nullable=False),
        sa.Column("set_id", sa.BigInteger(), nullable=False),
        sa.Column("card_number", sa.Text(), nullable=False),
        sa.Column("card_name", sa.Text(), nullable=False),
        sa.Column("variant", sa.Text(), nullable=False),
        sa.Column("is_first_edition", sa.Boolean(), nullable=False),
        sa.Column("is_shadowless", sa.Boolean(), nullable=False),
        sa.Column("is_unlimited", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["set_id"], ["sets.id"]),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "index_atoms",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("printing_id", sa.BigInteger(), nullable=False),
        sa.Column("grader_id", sa.Integer(), nullable=False),
        sa.Column("grade_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["grade_id"], ["grades.id"]),
        sa.ForeignKeyConstraint(["grader_id"], ["graders.id"]),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.ForeignKeyConstraint(["printing_id"], ["printings.id"]),
        sa.PrimaryKeyConstraint("index_id", "printing_id", "grader_id", "grade_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_rebalance_events",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("market_day", sa.Date(), nullable=False),
        sa.Column("divisor_before", sa.Numeric(precision=20, scale=4)),
        sa.Column("divisor_after", sa.Numeric(precision=20, scale=4)),
        sa.Column("constituents_added", MEMBERS, nullable=False),
        sa.Column("constituents_removed", MEMBERS, nullable=False),
        sa.Column("aggregate_market_cap_before", sa.Numeric(precision=24, scale=2)),
        sa.Column("aggregate_market_cap_after", sa.Numeric(precision=24, scale=2)),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.PrimaryKeyConstraint("index_id", "as_of_date"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_restatements",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("restated_at", sa.DateTime(), nullable=False),
        sa.Column("value_before", sa.Numeric(precision=18, scale=4)),
        sa.Column("value_after", sa.Numeric(precision=18, scale=4)),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.PrimaryKeyConstraint("index_id", "as_of_date", "restated_at"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_values",
        sa.Column("id", ID, autoincrement=False, nullable=False),
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("value", sa.Numeric(precision=18, scale=4), nullable=False),
        sa.Column("divisor", sa.Numeric(precision=20, scale=4)),
        sa.Column("aggregate_effective_market_cap", sa.Numeric(precision=24, scale=2)),
        sa.Column("constituent_count", sa.Integer(), nullable=False),
        sa.Column("divisor_adjusted_today", sa.Boolean(), nullable=False),
        sa.Column("linked_weight", sa.Numeric(precision=7, scale=6)),
        sa.Column("published_at", sa.DateTime(), nullable=False),
        sa.Column("exact_value", sa.Double(), nullable=False),
        sa.Column("exact_aggregate", sa.Double()),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("index_id", "as_of_date"),
    )
    op.create_table(
        "indicative_values",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of", sa.DateTime(), nullable=False),
        sa.Column("value", sa.Numeric(precision=18, scale=4), nullable=False),
        sa.Column("quoted_weight", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.PrimaryKeyConstraint("index_id", "as_of"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "superseded_values",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("superseded_at", sa.DateTime(), nullable=False),
        sa.Column("value", sa.Numeric(precision=18, scale=4), nullable=False),
        sa.Column("divisor", sa.Numeric(precision=20, scale=4)),
        sa.Column("aggregate_effective_market_cap", sa.Numeric(precision=24, scale=2)),
        sa.Column("constituent_count", sa.Integer(), nullable=False),
        sa.Column("divisor_adjusted_today", sa.Boolean(), nullable=False),
        sa.Column("linked_weight", sa.Numeric(precision=7, scale=6)),
        sa.Column("published_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.PrimaryKeyConstraint("index_id", "as_of_date", "superseded_at"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "token_constituents",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("token_id", sa.Integer(), nullable=False),
        sa.Column("effective_since", sa.Date(), nullable=False),
        sa.Column("ineligible_since", sa.Date()),
        sa.Column("last_weight", sa.Double()),
        sa.Column("shares", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.ForeignKeyConstraint(["token_id"], ["tokens.id"]),
        sa.PrimaryKeyConstraint("index_id", "token_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "token_contributions",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("token_id", sa.Integer(), nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("shares", sa.Double(), nullable=False),
        sa.Column("split", sa.Double(), nullable=False),
        sa.Column("effective_market_cap", sa.Double(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["index_id"], ["indices.id"]),
        sa.ForeignKeyConstraint(["token_id"], ["tokens.id"]),
        sa.PrimaryKeyConstraint("index_id", "as_of_date", "token_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_constituent_contributions",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("printing_id", sa.BigInteger(), nullable=False),
        sa.Column("grader_id", sa.Integer(), nullable=False),
        sa.Column("grade_id", sa.Integer(), nullable=False),
        sa.Column("fair_value", sa.Double(), nullable=False),
        sa.Column("population", sa.BigInteger(), nullable=False),
        sa.Column("confidence_score", sa.Double(), nullable=False),
        sa.Column("effective_market_cap", sa.Double(), nullable=False),
        sa.Column("weight", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["index_id", "printing_id", "grader_id", "grade_id"],
            [
                "index_atoms.index_id",
                "index_atoms.printing_id",
                "index_atoms.grader_id",
                "index_atoms.grade_id",
            ],
        ),
        sa.PrimaryKeyConstraint("index_id", "as_of_date", "printing_id", "grader_id", "grade_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_constituents",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("printing_id", sa.BigInteger(), nullable=False),
        sa.Column("grader_id", sa.Integer(), nullable=False),
        sa.Column("grade_id", sa.Integer(), nullable=False),
        sa.Column("effective_since", sa.Date(), nullable=False),
        sa.Column("ineligible_since", sa.Date()),
        sa.Column("last_weight", sa.Double()),
        sa.ForeignKeyConstraint(
            ["index_id", "printing_id", "grader_id", "grade_id"],
            [
                "index_atoms.index_id",
                "index_atoms.printing_id",
                "index_atoms.grader_id",
                "index_atoms.grade_id",
            ],
        ),
        sa.PrimaryKeyConstraint("index_id", "printing_id", "grader_id", "grade_id"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "index_rebalance_units",
        sa.Column("index_id", sa.Integer(), nullable=False),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        sa.Column("member", sa.BigInteger(), nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("units", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["index_id", "as_of_date"],
            ["index_rebalance_events.index_id", "index_rebalance_events.as_of_date"],
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("index_id", "as_of_date", "member"),
        sqlite_with_rowid=False,
    )
