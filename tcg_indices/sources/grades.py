"""Graders and grades: `psa`, `PSA 10`, `10.0`, `8,5`, `GEM MT 10`, and those that form no atom."""

import polars as pl

from tcg_indices.sources.cells import Cells, as_text, spread

_WORDS = r"(?:GEM|MINT|MT|NM|EX|VG|GOOD|GD|FR|FAIR|PR|POOR|NEAR|VERY|EXCELLENT|PRISTINE|GRADE)"
_LABEL = rf"(?:{_WORDS}[\s+/-]*)*"
_GRADE = (
    rf"^{_LABEL}(?:(?<grader>[A-Z]{{2,10}}?)[\s_-]*)??{_LABEL}(?<number>\d+(?:[.,]\d*)?)\s*{_LABEL}"
    r"(?<qualifier>\(?(?:OC|ST|MK|MC|PD|OF|Q)\)?)?$"
)
_UNGRADED = r"^(?:[A-Z]+ )?(?:AUTH.*|AA?|ALTERED|RAW|UNGRADED|N/?A|N[0-9O]|NONE|NULL|-)$"
_GRADES = [half / 2 for half in range(2, 21)]


def read_grades(cells: Cells) -> tuple[pl.Series, pl.Series]:
    """Graders and grades. The grade is null in a row that is to be left out."""
    raw, table = cells.raw["grade"], cells.layout.table
    distinct = raw.unique()
    text = as_text(distinct).str.to_uppercase()
    parts = text.str.extract_groups(_GRADE).struct.unnest()
    number = parts["number"].str.replace(",", ".").cast(pl.Float64, strict=False)
    valid = number.is_in(_GRADES).fill_null(False)

    def rows_with(kind: pl.Series) -> pl.Series:
        return raw.is_in(distinct.filter(kind).implode(), nulls_equal=True)

    left_out = {
        "a qualified grade such as 9 (OC)": valid & parts["qualifier"].is_not_null(),
        "no numeric grade, such as AUTHENTIC": text.str.contains(_UNGRADED).fill_null(False),
        "a blank grade": text.is_null(),
    }
    skipped = pl.DataFrame(left_out).select(pl.any_horizontal(pl.all())).to_series()
    for reason, kind in left_out.items():
        if kind.any() and (table == "sales" or (table == "population" and "blank" not in reason)):
            cells.layout.report.tally(f"{table}: left out for {reason}", rows_with(kind).sum())
        elif kind.any():
            valid, skipped = valid & ~kind, skipped & ~kind
    if (wrong := ~valid & ~skipped).any():
        cells.refuse("grade", rows_with(wrong), "is not a grade. Give 1 to 10, in halves.")
    usable = valid & ~skipped
    if raw.dtype.is_numeric() and usable.all():
        grade = raw.cast(pl.Float64)
    else:
        grade = spread(raw, distinct, number.set(~usable, None))

    grader = cells.text("grader", upper=True)
    if parts["grader"].is_not_null().any():
        named = spread(raw, distinct, parts["grader"])
        cells.refuse("grade", named != grader, "names another grader than its row. Correct one.")
        grader = grader.fill_null(named)
    if grader.has_nulls():
        blank = grader.is_null() & grade.is_not_null()
        if "grader" in cells:
            cells.require("grader", blank)
        else:
            why = "has no grader. Add a column grader, or write grades like PSA 10."
            cells.refuse("grade", blank, why)
    return grader, grade
