"""Everything that is kept: the home, its Parquet files and the database."""
