import polars as pl
import pytest

from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_source


@pytest.fixture
def market_set(shared, tmp_path):
    """Gives one real set's sales and printings."""

    def read(name):
        rows = pl.read_parquet(shared / "data" / "market" / "sales.parquet")
        rows.filter(set_name=name).write_parquet(tmp_path / "sales.parquet")
        source = read_source(str(tmp_path / "sales.parquet"), SourceOptions(), scratch=tmp_path)
        [(_, sales)] = source.tables["sales"].pieces()
        return sales, source.printings

    return read
