"""Atoms (a printing in one grade of one grader), their names, and their packed ids.

The engine knows an atom as one integer, its `member`: 1401090 is printing 14, grader 1, grade 9.
"""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import polars as pl

#: An expression or an array.
Ids = TypeVar("Ids", bound=Any)

MOST_GRADERS = 99
#: The grader of ungraded cards, and its grades by name.
RAW = "RAW"
CONDITIONS = {"NM": 5.0, "LP": 4.0, "MP": 3.0, "HP": 2.0, "DMG": 1.0}
KEY = ["printing_id", "grader_id", "grade_id"]


def grade_id(grade: pl.Expr) -> pl.Expr:
    """Turn a grade into a whole number: 9.5 gives 95."""
    return (grade * 10).cast(pl.Int64)


def member(graders: Sequence[str]) -> pl.Expr:
    """Pack the columns `printing_id`, `grader` and `grade` into one integer column, `member`.

    A grader's id is its position in `graders`, counted from 1.
    """
    grader_id = pl.col("grader").cast(pl.Enum(graders)).to_physical().cast(pl.Int64) + 1
    return pack_member(pl.col("printing_id"), grader_id, grade_id(pl.col("grade"))).alias("member")


def pack_member(printing_id: Ids, grader_id: Ids, grade_id: Ids) -> Ids:
    """Pack an atom's three ids into its `member` id: 14, 1 and 90 give 1401090."""
    member_id: Ids = printing_id * 100_000 + grader_id * 1000 + grade_id
    return member_id


def unpack_ids(member: pl.Expr) -> list[pl.Expr]:
    """Unpack a `member` id into the columns `printing_id`, `grader_id` and `grade_id`."""
    parts = [member // 100_000, member // 1000 % 100, member % 1000]
    return [part.alias(name) for part, name in zip(parts, KEY, strict=True)]


def encode_grades(pairs: Iterable[tuple[str, float]], graders: Sequence[str]) -> list[int]:
    """Encode each (grader, grade) pair as the last five digits of a `member` id.

    Grade 9 of the first of `graders` gives 1090.
    """
    return [(graders.index(grader) + 1) * 1000 + round(grade * 10) for grader, grade in pairs]


def has_grade_code(codes: Sequence[int]) -> pl.Expr:
    """Test whether the last five digits of `member`, its grader and grade, are among `codes`."""
    return (pl.col("member") % 100_000).is_in(pl.Series(codes, dtype=pl.Int64).implode())


def key_by_member(
    rows: pl.DataFrame, graders: Sequence[str], day: str = "as_of_date"
) -> pl.DataFrame:
    """Convert an input table to the engine's keys, leaving its other columns as they are.

    The date column named by `day` becomes `day`, and printing, grader and grade become `member`.
    """
    rest = pl.exclude(day, "printing_id", "grader", "grade")
    return rows.select(pl.col(day).alias("day"), member(graders), rest)


def from_member(graders: Sequence[str]) -> list[pl.Expr]:
    """Unpack `member` into `printing_id`, `grader` and `grade`."""
    printing_id, grader_id, grade_id = unpack_ids(pl.col("member"))
    grader = pl.lit(pl.Series(graders, dtype=pl.String)).gather(grader_id - 1)
    return [printing_id, grader.alias("grader"), (grade_id / 10).alias("grade")]


def grade_label(grade: pl.Expr) -> pl.Expr:
    """Write a grade as text: 9, or 9.5."""
    return grade.cast(pl.String).str.strip_suffix(".0")


def graded_name() -> pl.Expr:
    """Write the columns `grader` and `grade` as one name: PSA 9, or Raw NM."""
    names = {grade: f"Raw {name}" for name, grade in CONDITIONS.items()}
    condition = pl.col("grade").replace_strict(names, default=None, return_dtype=pl.String)
    graded = pl.format("{} {}", "grader", grade_label(pl.col("grade")))
    return pl.when(pl.col("grader") == RAW).then(condition).otherwise(graded)


def grade_name(grader: str, grade: float) -> str:
    """Write one grader and grade as a name: PSA 9, or Raw NM."""
    row = pl.DataFrame({"grader": [grader], "grade": [float(grade)]})
    return row.select(graded_name()).item() or f"{grader} {grade:g}"


def printing_name() -> pl.Expr:
    """Write a printing's columns as one name: Charizard #4 Shadowless."""
    parts = [pl.col("card_name"), "#" + pl.col("card_number"), pl.col("variant").replace("", None)]
    return pl.concat_str(parts, separator=" ", ignore_nulls=True)


def display_name() -> pl.Expr:
    """Write a printing's columns, `grader` and `grade` as: Charizard #4 Shadowless PSA 9."""
    return pl.format("{} {}", printing_name(), graded_name())
