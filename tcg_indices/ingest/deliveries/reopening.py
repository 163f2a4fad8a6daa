"""What a delivery means for final days: it leaves them alone, unless it reopens or undoes them."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from tcg_indices.domain.calendar import DAY
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.draft import Draft

LONGEST_REASON = 500
_FINAL = pl.col("final_through")


def reopen(draft: Draft, first: date, reason: str | None) -> None:
    """Make the draft's final days from `first` on provisional, so that they are computed again.

    It adds a note, also if no such day is final. Raises InputError if the reason is blank or too
    long.
    """
    cause = f"reopened: {clean_reason(reason or '', required_for='--reopen')}"
    final = draft.final_days
    reopened = final.filter(first <= _FINAL)
    if reopened.is_empty():
        draft.notes.append(f"No day from {first} on is final, so none is reopened.")
        return
    begins = pl.when(pl.col("first_day") < first).then(first).otherwise(date.min)
    draft.outdate_each(reopened.with_columns(day=begins), cause, final_too=True)
    still_final = final.filter(pl.col("first_day") < first)
    draft.put("final_days", still_final.with_columns(_FINAL.clip(None, first - DAY)))
    draft.notes.append(f"The final days from {first} on are computed again from all that is known.")


def clean_reason(reason: str, required_for: str = "") -> str:
    """Return a person's reason as one line, or raise if it is too long or is needed and blank."""
    line = " ".join("".join(c if c.isprintable() else " " for c in reason).split())
    if required_for and not line:
        raise InputError(f'{required_for} needs a reason for the log: --reason "why".')
    if len(line) > LONGEST_REASON:
        raise InputError(f"A reason may have at most {LONGEST_REASON} characters.")
    return line


def outdate_unfinalized(draft: Draft) -> None:
    """Put out of date the days that an undo has made provisional again."""
    earlier = draft.final_days.select("key", restored=_FINAL)
    rows = draft.before.final_days.join(earlier, "key", "left")
    restored = pl.col("restored").fill_null(date.min)
    draft.outdate_each(rows.filter(restored < _FINAL).with_columns(day=restored + DAY), "")


def keep_former_printings(draft: Draft) -> None:
    """Add the printings that the draft removes to `former_printings`, if any day is final.

    A new database needs them for those days.
    """
    if draft.final_days.height:
        gone = draft.before.printings.join(draft.printings, "printing_id", "anti")
        earlier = draft.table("former_printings").join(gone, "printing_id", "anti")
        draft.put("former_printings", pl.concat([earlier, gone], how="diagonal"))


def describe_late_rows(draft: Draft) -> Iterator[str]:
    """Yield a note on the delivered rows that fell on final days, and on when they count."""
    if not draft.late_rows:
        return
    groups = draft.final_days.join(draft.groups.filter(pl.col("kind") != "basket"), "key")
    ends = groups.explode("markets").group_by(key="markets").agg(_FINAL.max())
    late = pl.concat(draft.late_rows).join(ends, "key").filter(pl.col("day") <= _FINAL)
    if late.height:
        count, earliest = late["rows"].sum(), min(late["day"])
        first, last = (end(late["final_through"]) + DAY for end in (min, max))
        rows = "1 delivered row" if count == 1 else f"{count:,} delivered rows"
        days = f"on {first}" if first == last else f"between {first} and {last}"
        yield (
            f"{rows} fell on final days, whose levels stay. That counts {days}, the first day "
            f"that is not final. `run --reopen {earliest} --reason TEXT` would restate them."
        )
