"""Gives each row its grader and grade, and counts the rows that form no atom."""

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.ingest.cells import grade_words
from tcg_indices.ingest.cells.cells import FLAG_WORDS, Cells, as_text
from tcg_indices.ingest.cells.grade_words import GRADERS, GRADES, Grade
from tcg_indices.ingest.report import quoted

_COLUMNS = ["grader", "grade", "condition", "qualifier"]
_MEANING = dict.fromkeys(Grade._fields, pl.String()) | {"grade": pl.Float64()}
_FAMILIAR = rf"^({'|'.join([*GRADERS, RAW])})(-(BLACK|PRISTINE|PERFECT|GOLD))?$"


def read_grades(cells: Cells) -> pl.DataFrame:
    """The fields of `Grade`. The grade is null in a row that is to be left out."""
    written = cells.raw.select(column for column in _COLUMNS if column in cells)
    if cells.group.columns.keys() & {"label", "black_label", "pristine"} and written.width:
        written = written.with_columns(label=_labels(cells))
    if "grade" in cells and written.schema["grade"].is_integer():
        written = written.cast({"grade": pl.Float64})
    if _is_plain(written):
        return written.match_to_schema(_MEANING, missing_columns="insert")
    group = cells.group
    if not written.width:
        written = cells.blank(pl.String).to_frame("condition")
        condition = group.defaults.get("condition", "NM")
        group.report.note(
            f"{group.first.label} has no grader, grade or condition, so its cards count as "
            f"ungraded (RAW), in the condition {condition}."
        )
    distinct = written.unique(maintain_order=True)
    meanings = _meanings(cells, distinct)
    kinds = written.join(
        distinct.with_row_index("kind"), written.columns, nulls_equal=True, maintain_order="left"
    )["kind"]
    found = meanings[kinds]
    if meanings["grade"].has_nulls():
        _account_for(cells, found)
    _check_graders(cells, found["grader"], meanings["grader"])
    return found


def _labels(cells: Cells) -> pl.Series:
    """From a column of labels, or from a yes under the name of one."""
    yes = [word for word, is_yes in FLAG_WORDS.items() if is_yes]
    flagged = (
        pl.when(cells.text(column).str.to_lowercase().is_in([*yes, name])).then(pl.lit(name))
        for column, name in {"black_label": "black", "pristine": "pristine"}.items()
    )
    return pl.select(pl.coalesce(*flagged, cells.text("label"))).to_series()


def _is_plain(written: pl.DataFrame) -> bool:
    """Our own notation, which millions of rows may have."""
    return (
        written.schema == {"grader": pl.String, "grade": pl.Float64}
        and written["grader"].unique().is_in(GRADERS).fill_null(False).all()
        and written["grade"].unique().is_in(GRADES).fill_null(False).all()
    )


def _meanings(cells: Cells, distinct: pl.DataFrame) -> pl.DataFrame:
    group = cells.group
    # In a list of sales or values, a blank among grades is as likely a slab with its grade missing.
    blank_is_raw = "grade" not in cells or "condition" in cells or group.table == "collection"
    usual = {
        "usual_grader": group.defaults.get("grader"),
        "usual_condition": group.defaults.get("condition", "NM" if blank_is_raw else None),
    }
    text = pl.DataFrame([as_text(column).str.normalize("NFKC") for column in distinct])
    found = [grade_words.meaning(**row, **usual) for row in text.iter_rows(named=True)]
    by_id = "printing_id" in cells and "card_name" not in cells
    # Tables with ids come from programs, where stray text is a fault and not another notation.
    if by_id or all(each == grade_words.UNREADABLE for each in found):
        found = [grade_words.NO_GRADE if g == grade_words.UNREADABLE else g for g in found]
    if group.table == "population":
        found = [Grade(left_out="being ungraded") if g.grader == RAW else g for g in found]
    return pl.DataFrame(found, _MEANING, orient="row")


def _account_for(cells: Cells, found: pl.DataFrame) -> None:
    group = cells.group
    column = next((c for c in ("grade", "condition") if c in cells), "grader")
    if column == "grader" and group.table != "collection":
        group.report.problem(
            f"{group.first.label}: no column grade. Add it, or name yours under "
            f"[source.columns.{group.table}] in the settings."
        )
        return
    if group.table == "collection":  # whose rows are all kept, each with its reason
        return
    for why in found["wrong"].drop_nulls().unique().sort():
        wrong = found["wrong"] == why
        if why == grade_words.NO_GRADER.wrong:
            if "grader" in cells:
                cells.require("grader", wrong)
                continue
            group.report.suggest("If one grader gave them all", "source.defaults", grader="PSA")
        cells.refuse(column, wrong, why)
    written = cells.text(column).fill_null(cells.text("condition"))
    for why in found["left_out"].drop_nulls().unique(maintain_order=True):
        rows = written.filter(found["left_out"] == why)
        if why in (grade_words.UNKNOWN.left_out, grade_words.UNREADABLE.left_out):
            why += f", such as {quoted(rows.drop_nulls().first())}"
        group.report.tally(f"{group.table}: left out for {why}", len(rows))


def _check_graders(cells: Cells, graders: pl.Series, distinct: pl.Series) -> None:
    if distinct.str.contains(_FAMILIAR).all():
        return
    # Atoms are listed as 14:PSA:9, with spaces between them.
    odd = ~graders.str.contains(r"^[A-Z][A-Z0-9/-]{0,19}$")
    cells.refuse("grader", odd, "is not a grader. Give its initials, such as PSA.")
    rare = graders.filter(~odd & ~graders.str.contains(_FAMILIAR))
    for name, count in rare.value_counts(sort=True).head(5).rows():
        cells.group.report.tally(
            f"{cells.group.table}: rows of the unfamiliar grader {name}", count
        )
