"""Scores the search and the matcher on cards as collectors name them.

    python benchmarks/names.py HOME FOLDER ...

HOME is made from the shared `market` data. Each FOLDER has `queries.csv` and `collection.csv`.
"""

import sys
from pathlib import Path

import polars as pl

from tcg_indices.queries.collection.valuation import value_collection
from tcg_indices.queries.reader import Reader, open_reader
from tcg_indices.queries.search import search
from tcg_indices.storage.home import Home


def score(reader: Reader, folder: Path) -> str:
    """Say how many searches have a right first hit, and how many rows the right or a wrong card."""
    searches = pl.read_csv(folder / "queries.csv", infer_schema=False).rows()
    hits = sum(
        any(str(first) in right.split() for first in search(reader, words).cards["printing_id"][:1])
        for words, right in searches
    )
    rows = pl.read_csv(folder / "collection.csv", infer_schema=False)
    matched = value_collection(reader, rows.drop("right_id")).rows["printing_id"]
    is_right = matched.eq_missing(rows["right_id"].cast(pl.Int64))
    wrong = (~is_right & matched.is_not_null()).sum()
    return (
        f"{folder}: {hits} of {len(searches)} searches, "
        f"{is_right.sum()} of {rows.height} rows, {wrong} wrong"
    )


if __name__ == "__main__":
    with open_reader(Home.at(sys.argv[1])) as reader:
        for name in sys.argv[2:]:
            print(score(reader, Path(name)))
