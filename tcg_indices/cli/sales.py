"""The commands that need only sales: `fair-value` and `backtest`."""

import sys
from collections.abc import Callable, Collection, Iterator
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.read import read_source
from tcg_indices.ingest.source import Source
from tcg_indices.markets.pricing import backtest
from tcg_indices.markets.pricing.fair_value import MIN_SALES, from_sales

_SINKS: dict[str, Callable[[pl.LazyFrame, Path], object]] = {
    ".csv": pl.LazyFrame.sink_csv,
    ".parquet": pl.LazyFrame.sink_parquet,
}


def write_fair_values(
    source: str,
    output: Path,
    options: SourceOptions,
    half_grades: Collection[tuple[str, float]] = (),
) -> None:
    """Writes every set's fair values, through the day of the source's last sale."""
    sink = _SINKS.get(output.suffix.lower())
    if sink is None:
        raise InputError(f"{output}: the name must end in .csv or .parquet.")
    if not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}. Create it first.")
    with TemporaryDirectory() as folder:
        found = _read(source, options, Path(folder))
        last = max(sales.select(pl.max("sold_on")).item() for sales, _ in _sets(found))
        parts, rows = [], 0
        for number, (sales, printings) in enumerate(_sets(found)):
            values = from_sales(sales, printings, date.min, last, half_grades)
            parts.append(Path(folder) / f"fair-values-{number}.parquet")
            values.write_parquet(parts[-1], compression="lz4")
            rows += values.height
        try:
            sink(pl.scan_parquet(parts, glob=False), output)
        except OSError as error:
            raise InputError(f"{output}: cannot be written: {error}") from None
    reason = "" if rows else f" An atom needs {MIN_SALES} sales, and none has them."
    print(f"Wrote {rows:,} fair values to {output}.{reason}", file=sys.stderr)


def print_backtest(source: str, options: SourceOptions) -> None:
    with TemporaryDirectory() as folder:
        found = _read(source, options, Path(folder))
        predicted = pl.concat(backtest.predictions(*one_set) for one_set in _sets(found))
    if predicted.is_empty():
        raise InputError(
            f"Nothing to test: no sale in grades 7 to 10 follows {MIN_SALES} sales of its atom "
            "on earlier days. Bring a longer history of sales."
        )
    print("Mean absolute log ratio of each prediction, made the day before, to the price paid.")
    print("ratio is fair_value / mean_of_3. coverage is the share of sales that had a fair value.")
    with pl.Config(
        tbl_formatting="ASCII_MARKDOWN",
        tbl_cell_numeric_alignment="RIGHT",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=-1,
        float_precision=3,
        thousands_separator=",",
    ):
        print(f"\n{backtest.by_period(predicted)}\n\n{backtest.by_confidence(predicted)}")


def _read(source: str, options: SourceOptions, scratch: Path) -> Source:
    found = read_source(source, options, scratch=scratch)
    for note in found.notes:
        print(note, file=sys.stderr)
    if next(_sets(found), None) is None:
        raise InputError(
            "The source holds no sales with a price. Add a `sales` table with the columns "
            "sold_on, printing_id, grader, grade and price."
        )
    return found


def _sets(found: Source) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    """Each set's priced sales and its printings."""
    if "sales" not in found.tables or found.printings is None:
        return
    for set_id, sales in found.tables["sales"].pieces():
        priced = sales.filter(pl.col("price") > 0)
        if priced.height:
            yield priced, found.printings.filter(set_id=set_id)
