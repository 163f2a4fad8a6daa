"""Index groups, weightings and twins; and contributions as a view that stores each fact once."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

CONTRIBUTIONS = "index_constituent_contributions"
DAY = "(v.id - v.index_id * CAST(100000 AS bigint))"
COPIES = (
    "CASE e.weighting WHEN 'market_cap' THEN a.population WHEN 'traded' THEN a.sales ELSE 1 END"
)
SIZE = f"a.fair_value * ({COPIES} * sqrt(a.confidence_score / 100) * s.factor)"
# SQLite takes a CROSS JOIN in the order written, which is quick by index, by day and by atom.
# PostgreSQL may choose another, so the day is equated both ways, and either side finds the other.
VIEW = f"""
CREATE VIEW {CONTRIBUTIONS} AS
SELECT s.index_id, v.as_of_date, s.printing_id, s.grader_id, s.grade_id, a.fair_value,
    {COPIES} AS population, a.confidence_score,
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
    """Add index groups, weightings and twins, and turn the contributions into a view."""
    _add_columns()
    _add_tables()
    _add_to_warnings()
    if op.get_bind().dialect.name == "postgresql":
        _replace_on_postgres()
    else:
        # Users' own views then go on naming the old name.
        op.execute("PRAGMA legacy_alter_table = ON")
        op.rename_table(CONTRIBUTIONS, "tcg_kept_contributions")
        op.execute("PRAGMA legacy_alter_table = OFF")
        op.execute(VIEW)


def _add_columns() -> None:
    """Add columns for printings, progress and indices, and fill in groups and weightings."""
    op.add_column("printings", sa.Column("release_date", sa.Date()))
    op.add_column("printings", sa.Column("source_printing_id", sa.Text()))
    op.add_column("tcg_progress", sa.Column("version", sa.Text()))
    for name in ("weighting", "same_as", "group_key"):
        op.add_column("indices", sa.Column(name, sa.Text()))
    op.create_index("ix_index_constituents_printing_id", "index_constituents", ["printing_id"])
    op.create_index("ix_indices_group_key", "indices", ["group_key"])
    op.execute(
        """UPDATE indices SET
        group_key = coalesce(CAST(set_id AS text), 'tokens') || '/' || family,
        weighting = CASE WHEN scope_type = 'benchmark' THEN NULL
            WHEN rules LIKE '%"weighting"_"equal"%' THEN 'equal' ELSE 'market_cap' END"""
    )


def _add_tables() -> None:
    """Create the tables of editions, atom-days and spells behind the contributions view."""
    whole, large, day, real = sa.Integer(), sa.BigInteger(), sa.Date(), sa.Double[float]()

    def columns(**kinds: Any) -> list[sa.Column[Any]]:
        return [sa.Column(n, k, nullable=False, autoincrement=False) for n, k in kinds.items()]

    def of_an_index() -> sa.ForeignKeyConstraint:
        return sa.ForeignKeyConstraint(["index_id"], ["indices.id"])

    op.create_table(
        "tcg_editions",
        sa.Column("id", whole, primary_key=True),
        *columns(set_id=large, block=whole, first_day=day, is_current=sa.Boolean()),
    )
    op.create_index("ix_tcg_editions_set_id", "tcg_editions", ["set_id", "block"])
    op.create_table(
        "tcg_atom_days",
        *columns(edition=whole, day=whole, member=large, fair_value=real, confidence_score=real),
        *columns(population=large, sales=whole, age=whole),
        sa.PrimaryKeyConstraint("edition", "day", "member"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tcg_index_editions",
        *columns(index_id=whole, set_id=large, block=whole, edition=whole, first_day=day),
        *columns(carry_days=whole, weighting=sa.Text()),
        sa.PrimaryKeyConstraint("index_id", "set_id", "block"),
        of_an_index(),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "tcg_spells",
        *columns(index_id=whole, member=large, first_day=day, last_day=day, factor=real),
        *columns(set_id=large, printing_id=large, grader_id=whole, grade_id=whole),
        sa.PrimaryKeyConstraint("index_id", "member", "first_day"),
        of_an_index(),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_tcg_spells_printing_id", "tcg_spells", ["printing_id"])


def _add_to_warnings() -> None:
    """Add six columns to `tcg_warnings`, and create the table `tcg_restated`."""
    added: dict[str, Any] = {
        "slug": sa.Text(),
        "points": sa.Numeric(18, 4),
        "severity": sa.Numeric(12, 11),
        "member": sa.BigInteger(),
        "since": sa.Date(),
        "price_before": sa.Double(),
    }
    for name, kind in added.items():
        op.add_column("tcg_warnings", sa.Column(name, kind))
    op.create_table(
        "tcg_restated",
        sa.Column("restated_at", sa.DateTime(), primary_key=True),
        sa.Column("slug", sa.Text(), primary_key=True),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("revision", "cause")),
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("levels", "indices", "twins")),
        sa.Column("as_of_date", sa.Date(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in ("value_before", "value_after")),
        sa.Column("members", sa.Text(), nullable=False),
    )


def _replace_on_postgres() -> None:
    """Put the view in the table's place, and move the table's grants and users' views to it."""
    connection = op.get_bind()
    statements = (
        connection.exec_driver_sql(
            f"""SELECT 'CREATE OR REPLACE VIEW ' || c.oid::regclass || ' '
            || coalesce('WITH (' || array_to_string(c.reloptions, ', ') || ') ', '')
            || 'AS ' || pg_get_viewdef(c.oid)
        FROM pg_depend d JOIN pg_rewrite r ON r.oid = d.objid JOIN pg_class c ON c.oid = r.ev_class
        WHERE d.refobjid = '{CONTRIBUTIONS}'::regclass AND c.relkind = 'v'
            AND pg_has_role(c.relowner, 'USAGE')
        UNION
        SELECT 'GRANT SELECT ON {CONTRIBUTIONS} TO '
            || CASE WHEN a.grantee = 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = '{CONTRIBUTIONS}'::regclass AND a.privilege_type = 'SELECT'
            AND NOT c.relrowsecurity"""
        )
        .scalars()
        .all()
    )
    op.rename_table(CONTRIBUTIONS, "tcg_kept_contributions")
    op.execute(VIEW)
    for statement in statements:
        connection.exec_driver_sql(statement.replace("%", "%%"))
