"""Parses a row's grader, grade, condition and qualifier, in any spelling, into one grade."""

import re
from typing import NamedTuple

from tcg_indices.domain.atoms import CONDITIONS, RAW

GRADERS = ["PSA", "BGS", "CGC", "SGC", "TAG", "ACE"]
GRADES = [half / 2 for half in range(2, 21)]
_WORDS = r"GEM|MINT|MT|NM|EX|VG|GOOD|GD|FR|FAIR|PR|POOR|NEAR|VERY|EXCELLENT|GRADED?|GM"
#: A grader and a grade among other words, with the label or the qualifier that may follow.
#: `Tag` and `Ace` are also in cards' names.
IN_A_TITLE = (
    rf"\b(?:PSA|BGS|CGC|SGC|BECKETT|(?-i:TAG|ACE))(?:[ +/-]|{_WORDS}|PRISTINE|PERFECT|BLACK LABEL)*"
    r"(?:(?:10|[1-9](?:\.[05])?)\b|AUTH(?:ENTIC)?\b)"
    r"(?:[ -](?:GEM|MINT|MT|NM|(?:BLACK|GOLD) LABEL|BLACK$|PRISTINE|PERFECT)\b"
    r"| ?\(?(?:OC|ST|MK|MC|PD)\b\)?)*"
)
#: A grade or `Raw` with what sets it off from a card's name.
ENDING_A_NAME = rf"(?i)[\s,(\[-]*({IN_A_TITLE}|\b(?:raw|ungraded)$)[)\]]?"
BLANK = "a blank grade"
QUALIFIED = "a qualified grade such as 9 (OC)"
NOT_NUMERIC = "no numeric grade, such as AUTHENTIC"

_SPELLINGS = {"BECKETT": "BGS"}
_FULL_NAMES = {
    "PSA": r"PROFESSIONAL SPORTS AUTH.*",
    "BGS": r"BECKETT(?: GRADING.*| \(BGS\))?",
    "CGC": r"CERTIFIED GUARANTY.*|CGC (?:TRADING )?CARDS",
    "SGC": r"SPORTSCARD GUARANTY.*",
}
_NOTHING = re.compile(r"|-+|N/?A|NAN|NULL|NONE|NO|N|FALSE|0(\.0)?|NQ|NO QUALIFIERS?")
_UNGRADED = re.compile(r"(?:RAW|UN-?GRADED|NOT GRADED|LOOSE|UNSLABBED|未鑑定)\b[\s:(/-]*")
_CONDITION_NAMES = {
    "NM": r"NEAR[ _-]?MINT(?: OR BETTER|[ /-]+MINT)?|NM(?:[ /-]?MT?|[ /-]MINT)?|MINT|MT?|"
    r"NR[ ._-]*M(?:IN)?T",
    "LP": r"S?LIGHT(?:LY)?[ _-]?PLAY(?:ED)?|LP|SP|GOOD \(LIGHTLY PLAYED\)",
    "MP": r"MODERATE(?:LY)?[ _-]?PLAY(?:ED)?|MP",
    "HP": r"HEAV(?:Y|ILY)[ _-]?PLAY(?:ED)?|HP",
    "DMG": r"DAMAGED?|DMG|DM",
}
#: TCGplayer writes the variant behind the condition: Near Mint 1st Edition Holofoil.
FINISH_WORDS = r"1ST EDITION|(?:UN)?LIMITED|NORMAL|NON|REVERSE|HOLO(?:FOIL)?|FOIL|ETCHED"
_FINISH = rf"(?:[ -]+(?:{FINISH_WORDS}|JAPANESE))*"
_CONDITION = {
    name: re.compile(rf"(?:{words})\+?(?: \([A-Z /]+\))?({_FINISH})\)?")
    for name, words in _CONDITION_NAMES.items()
}
_LABEL = rf"(?:[\s+/()-]|{_WORDS})*"
_GRADE = re.compile(
    rf"{_LABEL}(?:(?P<grader>[A-Z]{{2,10}}?))??(?:_|{_LABEL})(?P<number>\d+(?:[.,]\d*)?){_LABEL}"
    r"(?P<qualifier>(?:OC|ST|MK|MC|PD|OF|Q)\)?)?"
)
_TOP_LABEL = re.compile(r"\b(BLACK|PRISTINE|PERFECT|GOLD)(?: LABEL)?\b|(?<=10) ?(BL|B|P)$")
_SUBGRADES = re.compile(r"\s*(?:\(?(?:[\d.]+ ?[/,] ?){3}[\d.]+\)?|QUADS?\+?|TRUE GEM\+?)$")
_GRADER_LAST = re.compile(rf"^(.*\d.*?)[\s(-]+({'|'.join(GRADERS)})\)?$")
_SHORT_LABELS = {"B": "BLACK", "BL": "BLACK", "P": "PRISTINE"}
_NOT_NUMERIC = re.compile(r"(?:[A-Z]+ )?(?:AUTH.*|AA?|ALTERED|N[0-9O])")
_GRADE_LIKE = re.compile(rf"\b(?:{_WORDS}|{'|'.join(GRADERS)}|SEALED|PLAYED|USED|NEW|PL|PO)\b")
#: No grade is written this long, and the patterns above need not try.
_LONGEST = 60


class Grade(NamedTuple):
    """A grader and a grade, or else why the row is skipped (`left_out`) or invalid (`wrong`)."""

    grader: str | None = None
    grade: float | None = None
    left_out: str | None = None
    wrong: str | None = None
    #: A variant that was written with the condition.
    finish: str | None = None


NO_GRADER = Grade(wrong="has no grader. Add a column grader, or write grades like PSA 10.")
NO_GRADE = Grade(wrong="is not a grade. Give 1 to 10, in halves.")
UNKNOWN = Grade(left_out="a grade that is not indexed")
#: Text that has nothing of a grade about it.
UNREADABLE = Grade(left_out="text that is no grade")


def read_grade(
    grader: str | None = None,
    grade: str | None = None,
    condition: str | None = None,
    qualifier: str | None = None,
    label: str | None = None,
    *,
    usual_grader: str | None = None,
    usual_condition: str | None = None,
) -> Grade:
    """Parse a row's cells into a grader and a grade, or a reason why they give none.

    Ungraded cards get the grader RAW. `usual_grader` and `usual_condition` fill in for blanks.
    """
    grader, grade, condition, qualifier = map(_normalise, (grader, grade, condition, qualifier))
    grader, grader_label = _split_grader(grader)
    if max(len(grade), len(condition if not grade else "")) > _LONGEST:
        return UNREADABLE
    if ungraded := _UNGRADED.match(grade):
        return _read_condition(grade[ungraded.end() :] or condition or _normalise(usual_condition))
    if _UNGRADED.fullmatch(grader):
        return _read_condition(grade or condition or _normalise(usual_condition))
    if not grade and not condition:
        return (
            _read_condition(_normalise(usual_condition))
            if usual_condition and not grader
            else _leave_out(BLANK)
        )
    if grader.replace(" ", "").isalpha() and not re.fullmatch("[A-Z]+", grader):  # Arena Club
        return _leave_out("a grader that is not indexed")
    if not grader:
        # Only a condition column counts from 1 to 5 with no grader.
        is_scale = not grade and not usual_grader
        parsed = _read_condition(grade or condition, numbered=is_scale)
        if parsed.grader:
            return parsed
    parsed = _read_numeric_grade(grader, grade or condition, qualifier, _normalise(usual_grader))
    top = _TOP_LABEL.fullmatch(grader_label or _normalise(label))
    # Labels have colours in every grade, and SGC's are all black.
    if top and parsed.grader and parsed.grade == 10 and (parsed.grader, top[1]) != ("SGC", "BLACK"):
        return _apply_top_label(parsed.grader, 10, top[1])
    return parsed


def _split_grader(text: str) -> tuple[str, str]:
    """Split a grader's name into its initials and a label such as BLACK, or "" if none follows."""
    text = text.replace(".", "")
    label = re.search(r" (BLACK|PRISTINE|PERFECT|GOLD)( LABEL)?$", text)
    name = text[: label.start()] if label else text
    initials = (short for short, full in _FULL_NAMES.items() if re.fullmatch(full, name))
    name = next(initials, re.sub(r".+ \(([A-Z]{2,5})\)$|^([A-Z]{3}) GRADING$", r"\1\2", name))
    return name, label[1] if label else ""


def _normalise(text: str | None) -> str:
    """Return a cell in capitals with single spaces, or "" for a placeholder such as N/A."""
    words = " ".join(re.sub("[–—]", "-", text or "").upper().split())
    return "" if _NOTHING.fullmatch(words) and not words.startswith("0") else words


def _leave_out(why: str) -> Grade:
    """Return a Grade which says that its row is to be omitted, and why."""
    return Grade(left_out=why)


def _read_condition(text: str, *, numbered: bool = True) -> Grade:
    """Parse text as an ungraded card's condition, such as LP, or return why it is none.

    Empty text is Near Mint. If `numbered`, 5 to 1 are conditions too.
    """
    if not (text := _UNGRADED.sub("", text)):
        return Grade(RAW, CONDITIONS["NM"])
    for name, pattern in _CONDITION.items():
        if match := pattern.fullmatch(text):
            finish = match[1].strip(" -").title().replace("1St", "1st")
            return Grade(RAW, CONDITIONS[name], finish=finish or None)
    if not re.fullmatch(r"[\d.,]+", text):
        return UNKNOWN
    if numbered and re.fullmatch(r"[1-5]([.,]0*)?", text):
        return Grade(RAW, float(text[0]))
    return Grade(wrong=f"is not a condition. Give {', '.join(CONDITIONS)}, or 5 to 1.")


def _read_numeric_grade(grader: str, text: str, qualifier: str, usual_grader: str) -> Grade:
    """Parse text such as `PSA 9` or `GEM MT 10` into a grader and grade, or why it is none."""
    text = _GRADER_LAST.sub(r"\2 \1", _SUBGRADES.sub("", text))
    if text.endswith("10+"):  # ARS has a grade above its 10
        return UNKNOWN
    labels = [match[0].split()[0] for match in _TOP_LABEL.finditer(f"{qualifier} {text}")]
    top = min((_SHORT_LABELS.get(label, label) for label in labels), default=None)  # black first
    match = _GRADE.fullmatch(_TOP_LABEL.sub(" ", text).strip())
    if not match:
        if _NOT_NUMERIC.fullmatch(text):
            return _leave_out(NOT_NUMERIC)
        if re.fullmatch(r"[-+.,\dE]*\d|#.*", text):  # a slip, or a failed formula
            return NO_GRADE
        return UNKNOWN if top or _GRADE_LIKE.search(text) else UNREADABLE
    written_grader = _SPELLINGS.get(match["grader"], match["grader"])
    if written_grader and grader and written_grader != grader.partition("-")[0]:
        return Grade(wrong="names another grader than its row. Correct one.")
    grader = grader or written_grader or _SPELLINGS.get(usual_grader, usual_grader)
    number = float(match["number"].replace(",", "."))
    if number not in GRADES:
        # Others have, or had, scales of their own: SGC 96, CGC 9.8.
        return NO_GRADE if grader in ("", "PSA") else UNKNOWN
    remark = _normalise(_TOP_LABEL.sub("", qualifier))
    if match["qualifier"] or not re.fullmatch(rf"{_LABEL}|0(\.0)?", remark):
        return _leave_out(QUALIFIED)
    if not grader:
        return _leave_out("a grade of no named grader") if "GRADED" in text else NO_GRADER
    return _apply_top_label(grader, number, top) if top else Grade(grader, number)


def _apply_top_label(grader: str, number: float, name: str) -> Grade:
    """Return the grade of a slab labelled BLACK, PRISTINE or the like, as in BGS-BLACK 10.

    The label joins the grader's name, unless all its 10s have it. Below 10, it is not indexed.
    """
    if "-" in grader or (grader == "BGS" and name in ("PRISTINE", "GOLD")):
        return Grade(grader, number)  # every plain BGS 10 is called Pristine, and is gold
    return Grade(f"{grader}-{name}", number) if number == 10 else UNKNOWN
