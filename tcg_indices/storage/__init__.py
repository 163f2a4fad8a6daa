"""Everything that is stored: the home folder, its Parquet files and the database."""
