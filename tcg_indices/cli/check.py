"""`tcg-indices check`: what a source holds, and all that is wrong with it."""

from pathlib import Path
from tempfile import TemporaryDirectory

import click
import polars as pl

from tcg_indices.sources.options import SourceOptions
from tcg_indices.sources.read import read_source, remembered
from tcg_indices.sources.source import Source, Table

_LISTED = 20


def check(source: str, options: SourceOptions, known_printings: pl.DataFrame | None) -> None:
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        found = read_source(source, options, scratch=Path(scratch), known_printings=known_printings)
        click.echo("\n".join([remembered(source), "", *describe(found)]))


def describe(source: Source) -> list[str]:
    summaries = {}
    if source.printings is not None:
        sets = source.printings["set_id"].n_unique()
        summaries["printings"] = f"{_count(source.printings.height, 'row')}, {_count(sets, 'set')}"
    if source.tokens is not None:
        summaries["tokens"] = _count(source.tokens.height, "row")
    summaries |= {name: _summary(name, table) for name, table in source.tables.items()}
    lines = []
    for name, summary in summaries.items():
        files = source.files.get(name, ["the names of cards"])
        more = f" and {len(files) - 3:,} more" if len(files) > 3 else ""
        lines += [f"{name:<11} {summary}", f"{'':<11} from {'; '.join(files[:3])}{more}"]
    if source.printings is not None and source.printings.height:
        sizes = source.printings["set_name"].value_counts().sort("set_name")
        lines += ["", "Sets"]
        lines += [f"  {name}: {_count(n, 'printing')}" for name, n in sizes.head(_LISTED).rows()]
        if sizes.height > _LISTED:
            lines.append(f"  ... and {sizes.height - _LISTED:,} more")
    if source.notes:
        lines += ["", "Notes", *("  " + note.replace("\n", "\n  ") for note in source.notes)]
    return [*lines, "", "No problems found."]


def _summary(name: str, table: Table) -> str:
    if not table.rows:
        return "no rows"
    day = pl.col("sold_on" if name == "sales" else "as_of_date")
    member = pl.struct(["symbol"] if name == "quotes" else ["printing_id", "grader", "grade"])
    value = pl.col("price" if name in ("sales", "quotes") else name)
    pieces = pl.concat(
        piece.select(first=day.min(), last=day.max(), n=member.n_unique(), blank=value.null_count())
        for _, piece in table.pieces()
    )
    first, last, members, blank = pieces.select(
        pl.min("first"), pl.max("last"), pl.sum("n", "blank")
    ).row(0)
    parts = [
        _count(table.rows, "row"),
        _count(members, "token" if name == "quotes" else "atom"),
        f"{first}" if first == last else f"{first} to {last}",
    ]
    return ", ".join([*parts, f"{blank:,} with no value"] if blank else parts)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
