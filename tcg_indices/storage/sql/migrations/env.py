from alembic import context

from tcg_indices.storage.sql.database import VERSION_TABLE

# Dagster owns `alembic_version` when both share a database.
context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
