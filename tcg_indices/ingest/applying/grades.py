"""Gives each row its grader and grade, and counts the rows that have none that is indexed."""

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.ingest.applying.cells import Cells
from tcg_indices.ingest.notation import grade_words
from tcg_indices.ingest.notation.grade_words import GRADERS, GRADES, Grade
from tcg_indices.ingest.notation.texts import FLAG_WORDS, as_text
from tcg_indices.ingest.report import quote, suggest_settings

_COLUMNS = ["grader", "grade", "condition", "qualifier"]
_MEANING = dict.fromkeys(Grade._fields, pl.String()) | {"grade": pl.Float64()}
_UNKNOWN = [grade_words.UNKNOWN.left_out, grade_words.UNREADABLE.left_out]
_FAMILIAR = rf"^({'|'.join([*GRADERS, RAW])})(-(BLACK|PRISTINE|PERFECT|GOLD))?$"


def read_grades(cells: Cells) -> pl.DataFrame:
    """Return each row's grader, grade and finish, or why it has none, as the fields of `Grade`.

    Invalid grades and graders are reported as problems, and left-out rows are counted in notes.
    """
    written = cells.raw.select(column for column in _COLUMNS if column in cells)
    if cells.plan.columns.keys() & {"label", "black_label", "pristine"} and written.width:
        written = written.with_columns(label=_read_labels(cells))
    if "grade" in cells and written.schema["grade"].is_integer():
        written = written.cast({"grade": pl.Float64})
    if _is_plain(written):
        return written.match_to_schema(_MEANING, missing_columns="insert")
    if not written.width:
        cells.report.note(
            f"{cells.plan.first.label} has no grader, grade or condition, so its cards count as "
            f"ungraded (RAW), in the condition {cells.plan.layout.defaults.get('condition')}."
        )
        written = cells.make_nulls(pl.String).to_frame("condition")
    if written.height and all(column.eq_missing(column.head(1)).all() for column in written):
        meanings = _parse_distinct(cells, written.head(1))
        grades = pl.DataFrame([column.new_from_index(0, written.height) for column in meanings])
    else:
        distinct = written.unique(maintain_order=True).with_row_index("kind")
        kinds = written.join(distinct, written.columns, nulls_equal=True, maintain_order="left")
        meanings = _parse_distinct(cells, distinct.drop("kind"))
        grades = meanings[kinds["kind"]]
    if meanings["grade"].has_nulls():
        _report_missing_grades(cells, grades)
    _check_graders(cells, grades["grader"], meanings["grader"])
    return grades


def _read_labels(cells: Cells) -> pl.Series:
    """Return each slab's label, from `label` or from a yes under `black_label` or `pristine`."""
    yes = [word for word, is_yes in FLAG_WORDS.items() if is_yes]
    flagged = (
        pl.when(cells.read_text(column).str.to_lowercase().is_in([*yes, name])).then(pl.lit(name))
        for column, name in {"black_label": "black", "pristine": "pristine"}.items()
    )
    return pl.select(pl.coalesce(*flagged, cells.read_text("label"))).to_series()


def _is_plain(written: pl.DataFrame) -> bool:
    """Return whether all rows already have a known grader and a numeric grade, and nothing else."""
    return (
        written.schema == {"grader": pl.String, "grade": pl.Float64}
        and written["grader"].is_in(GRADERS).fill_null(False).all()
        and written["grade"].unique().is_in(GRADES).fill_null(False).all()
    )


def _parse_distinct(cells: Cells, distinct: pl.DataFrame) -> pl.DataFrame:
    """Parse each distinct way of writing a grade into a grade, or a reason to omit it."""
    defaults = cells.plan.layout.defaults
    usual = {"usual_grader": defaults.get("grader"), "usual_condition": defaults.get("condition")}
    text = pl.DataFrame([as_text(column).str.normalize("NFKC") for column in distinct])
    grades = [grade_words.read_grade(**row, **usual) for row in text.iter_rows(named=True)]
    by_id = "printing_id" in cells and "card_name" not in cells
    # Tables with ids come from programs, where stray text is a fault and not another notation.
    if by_id or all(each == grade_words.UNREADABLE for each in grades):
        grades = [grade_words.NO_GRADE if g == grade_words.UNREADABLE else g for g in grades]
    if cells.plan.table == "population":
        grades = [Grade(left_out="being ungraded") if g.grader == RAW else g for g in grades]
    return pl.DataFrame(grades, _MEANING, orient="row")


def _report_missing_grades(cells: Cells, grades: pl.DataFrame) -> None:
    """Report the rows with an invalid grade as problems, and count the left-out rows by reason.

    For a collection, only add a note on how to map unknown words to conditions.
    """
    column = next((c for c in ("grade", "condition") if c in cells), "grader")
    if column == "grader" and cells.plan.table != "collection":
        cells.report.problem(
            f"{cells.plan.first.label}: no column grade. Add it, or name yours under "
            f"[source.columns.{cells.plan.table}] in the settings."
        )
        return
    if cells.plan.table == "collection":  # whose rows are all kept, each with its reason
        is_unknown = grades["left_out"].is_in(_UNKNOWN).fill_null(False)
        _offer_conditions(cells, cells.read_text(column).filter(is_unknown))
        return
    for why in grades["wrong"].drop_nulls().unique().sort():
        wrong = grades["wrong"] == why
        if why == grade_words.NO_GRADER.wrong:
            if "grader" in cells:
                cells.require("grader", wrong)
                continue
            cells.report.suggest("If one grader gave them all", "source.defaults", grader="PSA")
        cells.refuse(column, wrong, why)
    written = cells.read_text(column).fill_null(cells.read_text("condition"))
    for why in grades["left_out"].drop_nulls().unique(maintain_order=True):
        rows = written.filter(grades["left_out"] == why)
        if why in _UNKNOWN:
            why += f", such as {quote(rows.drop_nulls().first())}"
            _offer_conditions(cells, rows)
        cells.report.tally(f"{cells.plan.table}: left out for {why}", len(rows))


def _offer_conditions(cells: Cells, written: pl.Series) -> None:
    """Add a note on how to map the commonest unread words to conditions in the settings."""
    words = written.filter(~written.str.contains(r"\d")).rename("word").value_counts()
    if commonest := words.sort("count", "word", descending=[True, False])["word"][:8].to_list():
        lines = suggest_settings("source.conditions", dict.fromkeys(commonest, "LP"))
        cells.report.note(f"To read such words as NM, LP, MP, HP or DMG, {lines}")


def _check_graders(cells: Cells, graders: pl.Series, distinct: pl.Series) -> None:
    """Report graders that are not written as initials, and count unfamiliar ones in a note."""
    if distinct.str.contains(_FAMILIAR).all():
        return
    # Atoms are listed as 14:PSA:9, with spaces between them.
    odd = ~graders.str.contains(r"^[A-Z][A-Z0-9/-]{0,19}$")
    cells.refuse("grader", odd, "is not a grader. Give its initials, such as PSA.")
    rare = graders.filter(~odd & ~graders.str.contains(_FAMILIAR))
    for name, count in rare.value_counts(sort=True).head(5).rows():
        cells.report.tally(f"{cells.plan.table}: rows of the unfamiliar grader {name}", count)
