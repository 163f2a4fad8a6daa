"""The list of the derived files that are current."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "tcg_segments",
        sa.Column("folder", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("first", sa.Date(), primary_key=True),
        sa.Column("last", sa.Date(), nullable=False),
        sa.Column("rows", sa.BigInteger(), nullable=False),
        sqlite_with_rowid=False,
    )
