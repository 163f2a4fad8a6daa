"""The database: its tables, its migrations, and how rows are written and read."""
