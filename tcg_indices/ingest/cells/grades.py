"""Graders and grades: `psa`, `PSA 10`, `10.0`, `8,5`, `GEM MT 10`, and those that form no atom."""

import polars as pl

from tcg_indices.ingest.cells.cells import Cells, as_text, spread

_WORDS = r"(?:GEM|MINT|MT|NM|EX|VG|GOOD|GD|FR|FAIR|PR|POOR|NEAR|VERY|EXCELLENT|PRISTINE|GRADE)"
_LABEL = rf"(?:{_WORDS}[\s+/-]*)*"
_GRADE = (
    rf"^{_LABEL}(?:(?<grader>[A-Z]{{2,10}}?)[\s_-]*)??{_LABEL}(?<number>\d+(?:[.,]\d*)?)\s*{_LABEL}"
    r"(?<qualifier>\(?(?:OC|ST|MK|MC|PD|OF|Q)\)?)?$"
)
_UNGRADED = r"^(?:[A-Z]+ )?(?:AUTH.*|AA?|ALTERED|RAW|UNGRADED|N/?A|N[0-9O]|NONE|NULL|-)$"
_GRADERS = ["PSA", "BGS", "CGC", "SGC", "TAG", "ACE"]
_SPELLINGS = {"BECKETT": "BGS"}
_GRADES = [half / 2 for half in range(2, 21)]


def read_grades(cells: Cells) -> tuple[pl.Series, pl.Series]:
    """Graders and grades. The grade is null in a row that is to be left out."""
    raw, table = cells.raw["grade"], cells.layout.table
    distinct = raw.unique()
    text = as_text(distinct).str.normalize("NFKC").str.to_uppercase()
    parts = text.str.extract_groups(_GRADE).struct.unnest()
    number = parts["number"].str.replace(",", ".").cast(pl.Float64, strict=False)
    number = number.fill_null(text.cast(pl.Float64, strict=False))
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

    named = spread(raw, distinct, parts["grader"]) if parts["grader"].count() else None
    return _graders(cells, grade, named), grade


def _graders(cells: Cells, grade: pl.Series, named: pl.Series | None) -> pl.Series:
    """`named` holds the graders that were written with the grades."""
    grader = cells.text("grader", upper=True)
    if named is not None:
        differs = named.replace(_SPELLINGS) != grader.replace(_SPELLINGS)
        cells.refuse("grade", differs, "names another grader than its row. Correct one.")
        grader = grader.fill_null(named)
    if grader.has_nulls():
        blank = grader.is_null() & grade.is_not_null()
        if "grader" in cells:
            cells.require("grader", blank)
        else:
            why = "has no grader. Add a column grader, or write grades like PSA 10."
            cells.refuse("grade", blank, why)
    if grader.is_in(_GRADERS).all():
        return grader
    grader = grader.str.replace_all(".", "", literal=True).replace(_SPELLINGS)
    rare = ~grader.is_in(_GRADERS) & grade.is_not_null()
    # Atoms are listed as 14:PSA:9, with spaces between them.
    odd = ~grader.str.contains(r"^[A-Z][A-Z0-9/-]{0,19}$")
    cells.refuse("grader", rare & odd, "is not a grader. Give its initials, such as PSA.")
    for name, count in grader.filter(rare & ~odd).value_counts(sort=True).head(5).rows():
        cells.layout.report.tally(
            f"{cells.layout.table}: rows of the unfamiliar grader {name}", count
        )
    return grader
