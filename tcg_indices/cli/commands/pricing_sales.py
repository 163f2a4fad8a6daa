"""The commands that need only sales: `fair-value` and `backtest`."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import polars as pl
from polars.io.plugins import register_io_source

from tcg_indices.domain.calendar import split_by_years
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import ATOM, Printings, Sales
from tcg_indices.domain.settings import NEWEST_METHOD, Settings
from tcg_indices.ingest.converting import Conversion
from tcg_indices.ingest.read import read_source
from tcg_indices.ingest.source import Source
from tcg_indices.markets.pricing import backtest
from tcg_indices.markets.pricing.asking import QuoteRequest
from tcg_indices.markets.pricing.fair_value import with_basis
from tcg_indices.markets.pricing.methods import MIN_SALES
from tcg_indices.markets.pricing.pricer import Pricer, with_verdicts
from tcg_indices.markets.pricing.state import State
from tcg_indices.queries.formats import escape_formulas
from tcg_indices.storage.files.rates import load_rates
from tcg_indices.storage.home import Home

Result = TypeVar("Result")

_NAMES = ["set_name", "card_number", "card_name", "variant"]
_ESTIMATED_GRADES = (7, 8, 9, 10)
_THREADS = 2
_FIGURES = {
    "error_ratio_on_auctions": ("error on auctions, over that of the mean of three sales", ".3f"),
    "error_ratio": ("the same on all sales", ".3f"),
    "error_ratio_in_boom": ("the same on all sales in 2020 and 2021", ".3f"),
    "dear_and_rare_sales": ("dear and rare: sales", ","),
    "dear_and_rare_bias": ("dear and rare: mean of log(sale / prediction)", "+.3f"),
    "dear_and_rare_error": ("dear and rare: error", ".3f"),
    "dear_and_rare_above_high": ("dear and rare: sales above high", ".1%"),
    "flat_market": ("change of values in a simulated flat market", "+.1%"),
    "volatility": ("yearly volatility from daily moves since 2022, median of six sets", ".3f"),
    "fourfold_moves": ("values that moved fourfold in one day", ","),
    "coverage": ("sales that had a value or an estimate", ".1%"),
    "in_range": ("sales between low and high", ".1%"),
    "estimate_error": ("an estimate's error", ".3f"),
    "estimate_in_range": ("sales between an estimate's low and high", ".1%"),
}


def write_fair_values(
    source: str,
    output: Path,
    settings: Settings,
    *,
    estimates: bool = False,
    set_aside: Path | None = None,
) -> None:
    """Compute daily fair values from a source's sales, and write them to a CSV or Parquet file.

    They run through the source's last sale. `set_aside` names a file for the sales that did not
    count.
    """
    for path in filter(None, (output, set_aside)):
        _check_writable(path)
    if set_aside and set_aside.resolve() == output.resolve():
        raise InputError(f"{output}: --set-aside needs a file of its own.")
    wanted = QuoteRequest(_ESTIMATED_GRADES if estimates else ())
    counts, judged = [], []

    def price_sets(loaded: Source) -> Iterator[pl.DataFrame]:
        """Yield each set's fair values a year at a time, noting counts and set-aside sales."""
        last: date = max(
            sales.select(pl.max("sold_on")).item() for sales, _ in _split_by_set(loaded)
        )
        for sales, printings in _split_by_set(loaded):
            pricer = Pricer(sales, printings, State(settings.fair_value_method or NEWEST_METHOD))
            for span in split_by_years(pricer.sales["sold_on"][0], last):
                yield (rows := with_basis(pricer.quotes(*span, wanted)))
                counts.append(rows.height)
            if set_aside:
                judged.append(with_verdicts(sales, pricer.state).drop_nulls("set_aside"))

    with TemporaryDirectory() as folder:
        loaded = _read_sales(source, settings, Path(folder))
        assert loaded.printings is not None
        _write_with_names(price_sets(loaded), loaded.printings, output)
    what = "fair values and estimates" if estimates else "fair values"
    reason = "" if any(counts) else f" An atom needs {MIN_SALES} sales, and none has them."
    print(f"Wrote {sum(counts):,} {what} to {output}.{reason}", file=sys.stderr)
    if set_aside:
        sales = pl.concat(judged).sort("sold_on", *ATOM, maintain_order=True)
        _write_with_names(
            iter([sales.rename({"set_aside": "reason"})]), loaded.printings, set_aside
        )
        print(f"Wrote {sales.height:,} sales that were set aside to {set_aside}.", file=sys.stderr)


def print_backtest(source: str, settings: Settings) -> None:
    """Print how well a source's fair values predict each next sale."""
    method = settings.fair_value_method or NEWEST_METHOD
    with TemporaryDirectory() as folder:
        loaded = _read_sales(source, settings, Path(folder))
        backtests = list(_map_sets(partial(backtest.backtest_set, method=method), loaded))
    predicted = pl.concat(one.predictions for one in backtests)
    if not predicted["mean_of_3"].count():
        raise InputError(
            f"Nothing to test: no sale in grades 7 to 10, and no raw sale, follows {MIN_SALES} "
            "sales of its atom on earlier days. Bring a longer history of sales."
        )
    ours, rule = (
        backtest.compute_headline(backtests),
        backtest.measure_errors(predicted, "rule_of_thumb"),
    )
    figures = [
        (
            label,
            _format_figure(ours[name], form),
            _format_figure(rule[name], form) if name in rule else "",
        )
        for name, (label, form) in _FIGURES.items()
    ]
    _print_tables(
        f"Method {method}. Each sale in grades 7 to 10, or raw, is set against the day before.\n"
        "An error is the mean absolute log ratio of a prediction to the price paid.\n"
        "The rule of thumb is the last sale, moved by an index of one of each of the set's atoms.\n"
        f"Dear and rare: the atom's last sale was {backtest.DEAR} or more, and "
        f"{backtest.RARE_DAYS} days or more ago.\n"
        "The flat market has the same atoms and days. Fixed prices fetch 25% more than auctions,\n"
        "and go from 60% of the sales to none.",
        pl.DataFrame(figures, ["figure", "fair_value", "rule_of_thumb"], orient="row"),
    )
    _print_tables(
        "Errors, for sales that follow three of their atom. ratio is fair_value / mean_of_3.\n"
        "coverage is the share that had a fair value, and in_range the share between low and high.",
        backtest.compare_by_period(predicted),
        backtest.compare_by_grade(predicted),
        backtest.compare_by_confidence(predicted),
        backtest.compare_by_fifth(predicted),
    )
    _print_tables(
        "An index of one of each atom, beside a repeat-sales index (Bailey, Muth and Nourse).\n"
        "Growth is in logs a year. equal_growth gives the index's atoms equal weights, as repeat\n"
        "sales do, and is what drift and the correlation of monthly changes compare with them.",
        backtest.compare_by_set(backtests),
    )


def _format_figure(figure: float | None, form: str) -> str:
    """Format a number by a format specification, or return "none" if it is missing."""
    return "none" if figure is None else format(figure, form)


def _print_tables(heading: str, *tables: pl.DataFrame) -> None:
    """Print a heading, then each table in Markdown with all its rows and columns."""
    with pl.Config(
        tbl_formatting="ASCII_MARKDOWN",
        tbl_cell_numeric_alignment="RIGHT",
        tbl_hide_column_data_types=True,
        tbl_hide_dataframe_shape=True,
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=-1,
        fmt_str_lengths=100,
        float_precision=3,
        thousands_separator=",",
    ):
        print(heading, *tables, sep="\n\n", end="\n\n")


def _check_writable(path: Path) -> None:
    """Raise an InputError unless the path is a .csv or .parquet in a folder that exists."""
    if path.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{path}: the name must end in .csv or .parquet.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}. Create it first.")


def _write_with_names(pieces: Iterator[pl.DataFrame], printings: Printings, path: Path) -> None:
    """Write pieces of a table to one CSV or Parquet file, adding columns with the cards' names."""
    is_csv = path.suffix.lower() == ".csv"
    has_text_ids = printings.get_column("source_printing_id", default=pl.Series()).count() > 0
    names = printings.select("printing_id", *_NAMES, *["source_printing_id"] * has_text_ids)
    if is_csv:
        names = names.with_columns(_escape_text(pl.selectors.string()))
        sale_labels = pl.selectors.by_name("sale_id", "venue", "sale_type", require_all=False)
        pieces = (rows.with_columns(_escape_text(sale_labels)) for rows in pieces)
    named = (rows.join(names, "printing_id", "left", maintain_order="left") for rows in pieces)
    first = next(named)
    rows = register_io_source(lambda *_: chain([first], named), schema=first.schema)
    try:
        rows.sink_csv(path) if is_csv else rows.sink_parquet(path, compression="snappy")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error}") from None


def _escape_text(columns: pl.Expr) -> pl.Expr:
    """Prepare text for a CSV: blanks become null, and spreadsheet formulas are escaped."""
    return escape_formulas(columns.replace("", None))


def _read_sales(source: str, settings: Settings, scratch: Path) -> Source:
    """Read a source, convert it to the settings' currency if they name one, and print its notes.

    Raises InputError if it has no sale with a price.
    """
    currency = settings.currency
    loaded = read_source(source, settings.source, scratch=scratch, to_convert=bool(currency))
    if currency:
        loaded, _ = Conversion(load_rates(Home.at()), currency, currency).convert_source(loaded)
    for note in loaded.notes:
        print(note, file=sys.stderr)
    if next(_split_by_set(loaded), None) is None:
        raise InputError(
            "The source holds no sales with a price. Add a `sales` table with the columns "
            "sold_on, printing_id, grader, grade and price."
        )
    return loaded


def _map_sets(work: Callable[[Sales, Printings], Result], loaded: Source) -> Iterator[Result]:
    """Run `work` on each set's sales in two threads, and yield the results in order."""
    with ThreadPoolExecutor(_THREADS) as pool:
        pending: deque[Future[Result]] = deque()
        for one_set in _split_by_set(loaded):
            pending.append(pool.submit(work, *one_set))
            if len(pending) > 2 * _THREADS:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def _split_by_set(loaded: Source) -> Iterator[tuple[Sales, Printings]]:
    """Yield each set's priced sales and its printings."""
    if "sales" not in loaded.tables or loaded.printings is None:
        return
    for set_id, sales in loaded.tables["sales"].pieces():
        priced = sales.filter(pl.col("price") > 0)
        if priced.height:
            yield priced, loaded.printings.filter(set_id=set_id)
