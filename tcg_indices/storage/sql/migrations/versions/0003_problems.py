"""Unresolved problems become rows of their own, where they were JSON among the facts."""

import json
from collections.abc import Iterator
from datetime import date
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    """Create the table of problems, and move into it those stored as JSON facts."""
    problems = op.create_table(
        "tcg_problems",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("state", sa.Text),
        sa.Column("asset", sa.Text),
        sa.Column("check_name", sa.Text),
        sa.Column("index_id", sa.Integer),
        sa.Column("first_day", sa.Date),
        sa.Column("last_day", sa.Date),
    )
    connection, facts = op.get_bind(), sa.table("tcg_facts", sa.column("name"), sa.column("value"))
    is_problem = facts.c.name.in_(["stuck", "refused_source"]) | facts.c.name.like("broken %")
    standing = sa.select(facts).where(is_problem, facts.c.value != "").order_by(facts.c.name)
    for name, text in connection.execute(standing).all():
        for row in _convert(name, json.loads(text)):
            connection.execute(problems.insert(), row)
    connection.execute(facts.delete().where(is_problem))


def _convert(name: str, fact: Any) -> Iterator[dict[str, Any]]:
    """Yield the rows for `tcg_problems` that replace one old JSON fact about a failure."""
    if name == "stuck":
        for line in fact[1].splitlines():
            yield {"kind": "failed_step", "state": fact[0], "message": line}
    elif name == "refused_source":
        yield {"kind": "refused_source", "state": fact[0], "message": fact[1]}
    else:
        _, check, branch = name.split()
        asset = "rebalance_events" if check == "rebalance_keeps_the_level" else "index_values"
        # The fact has every day that failed, but names only the first three rows.
        for day in fact["days"]:
            yield {
                "kind": "failed_check",
                "message": "; ".join(fact["first"]),
                "asset": f"token_{asset}" if branch == "tokens" else asset,
                "check_name": check,
                "first_day": date.fromisoformat(day),
                "last_day": date.fromisoformat(day),
            }
