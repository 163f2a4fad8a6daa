"""From a card's name as it is written to its number, name and variant."""

import re
from collections import Counter

import polars as pl

from tcg_indices.ingest.identity import name_keys

_NO_NUMBER = r"(?i)^#?\s*(nno|nn|n/?a|none|null|no ?(number|#)|unnumbered|[-–—]+)$"
_HOLO = r"(?:foil|holo(?:foil)?)"
_REVERSE = rf"(?i)(?:\s*-\s*rev(?:erse|\.)?(?: ?{_HOLO})?|\s+rev(?:erse|\.)? {_HOLO})$"
_FINISH = rf"(?i)\s*-\s*({'|'.join(name_keys.WORDS['finishes']['after_hyphen'])})$"
_OF_A_VARIANT = "|".join(name_keys.WORDS["finishes"]["in_brackets"])
_BRACKETS = r"\s*\[([^\]]*)\]"
_VARIANT_IN_BRACKETS = rf"(?i)\s*[\[(]([^\])]*\b(?:{_OF_A_VARIANT})[^\])]*)[\])]"
_NUMBER = r"^(?<before>.*)#\s*(?<number>[^\s\])]+)(?<after>.*)$"
_FRACTION = r"^(?<before>.*)[\s(](?<number>\p{L}{0,4}\d+\p{L}?/[\w-]+)(?<after>.*)$"
_REPEATED_NUMBER = r"\s*(?:\(#?([^\s()]+)\)| - #?(\S*\d\S*)|#(\S+)$)"


def _join(*parts: pl.Expr | str) -> pl.Expr:
    """Join columns or expressions with single spaces, skipping nulls."""
    texts = (pl.col(part) if isinstance(part, str) else part for part in parts)
    whole = pl.concat_str(texts, separator=" ", ignore_nulls=True)
    return whole.str.replace_all(r"\s+", " ").str.strip_chars()


def tidy(names: pl.DataFrame) -> pl.DataFrame:
    """Split written card names into `card_number`, `card_name` and `variant`.

    The `finish` column joins the variant. Where a name is a whole listing's title and a `subject`
    names the card, the former goes into `title`.
    """
    name, number, subject = pl.col("card_name"), pl.col("card_number"), pl.col("subject")
    names = names.with_columns(
        title=pl.lit(None, pl.String),
        variant=_join("variant", "finish"),
        card_number=number.str.replace(_NO_NUMBER, "").str.strip_prefix("#"),
    )
    if names["subject"].count():
        has_subject = name_keys.holds_words(name, subject)
        is_title = (
            subject.is_not_null() & has_subject & name_keys.holds_words(name, pl.col("set_name"))
        )
        names = names.with_columns(
            title=pl.when(is_title).then(name),
            card_name=pl.when(is_title)
            .then(subject)
            .when(has_subject)
            .then(name)
            .otherwise(_join(subject, name)),
        )
    # Only where there is no column for the number is the name a title: `Card [Variant] #11`.
    is_title = number.is_null()
    # Beside a number, 12/50 is one copy of fifty.
    numbered = name.str.replace(r"([^#\w])\d+(/\d+)\b", "${1}${2}").str.extract_groups(_NUMBER)
    has_sign = name.str.contains(_NUMBER)
    parts = pl.when(has_sign).then(numbered).otherwise(name.str.extract_groups(_FRACTION)).struct
    names = names.with_columns(name.fill_null("")).with_columns(
        is_title=is_title,
        card_number=pl.coalesce(number, parts["number"]),
        card_name=pl.when(is_title & parts["before"].is_not_null())
        .then(
            _join(parts["before"].str.strip_chars_end(" -("), parts["after"].str.strip_prefix(")"))
        )
        .otherwise(name),
    )
    again = name.str.extract_groups(_REPEATED_NUMBER).struct
    is_repeated = name_keys.number_key(
        pl.coalesce(again[0], again[1], again[2])
    ) == name_keys.number_key(number)
    is_repeated &= number != ""
    names = names.with_columns(
        pl.when(is_repeated).then(name.str.replace(_REPEATED_NUMBER, "")).otherwise(name)
    )
    names = _move_to_variant(
        _move_to_variant(names, _BRACKETS, pl.col("is_title")), _VARIANT_IN_BRACKETS, pl.lit(True)
    )
    is_reverse = name.str.contains(_REVERSE)
    names = names.with_columns(
        name.str.replace(_REVERSE, ""),
        variant=_join("variant", pl.when(is_reverse).then(pl.lit("Reverse Foil"))),
    )
    return _move_to_variant(names, _FINISH, pl.lit(True)).drop("is_title", "finish")


def _move_to_variant(names: pl.DataFrame, pattern: str, where: pl.Expr) -> pl.DataFrame:
    """Move what a pattern captures from the name to the variant."""
    name = pl.col("card_name")
    if not names["card_name"].str.contains(pattern).any():
        return names
    captured = (
        name.str.extract_all(pattern).list.eval(pl.element().str.extract(pattern)).list.join(" ")
    )
    return names.with_columns(
        pl.when(where).then(_join(name.str.replace_all(pattern, ""))).otherwise(name),
        variant=_join("variant", pl.when(where).then(captured)),
    )


_IN_FILE_TITLES = name_keys.WORDS["file_titles"]
_ENDING = re.compile(
    rf"(?P<holo> holo)?(?P<variant>( ({'|'.join(_IN_FILE_TITLES['variants'])}))*)$"
)


def split_file_titles(names: pl.DataFrame, printings: pl.DataFrame) -> pl.DataFrame:
    """Fill a blank set, card and variant from the row's file name, where it has a `file_title`.

    An example is `1999-pokemon-jungle-mr-mime-holo`.
    """
    titled = names.filter(pl.col("file_title").is_not_null())
    if titled.is_empty():
        return names
    cards = pl.concat([c.select("set_name", "card_name") for c in (names, printings)]).drop_nulls()
    plain = name_keys.words(pl.col("card_name")).list.join(" ").str.strip_suffix(" holo")
    known = set(cards.select(plain).to_series())
    titles = titled.select("file_title", given="set_name").unique().rows()
    cuts = {(title, given): _cut_file_title(title, given, known) for title, given in titles}
    # A set that several files agree on takes a file that seems to have a longer one to itself.
    files = Counter(set_name for set_name, _, _ in cuts.values())
    for (title, given), (set_name, _, _) in cuts.items():
        shorter = [s for s, n in files.items() if n > 1 and set_name.startswith(f"{s} ")]
        if shorter and files[set_name] == 1 and "/" not in title and not set_name[-1].isdigit():
            cuts[title, given] = _cut_file_title(title, max(shorter, key=len), known)
    columns = ["set_name", "card_name", "variant"]
    schema = dict.fromkeys(["file_title", "given", *columns], pl.String)
    parts = pl.DataFrame([(*key, *cut) for key, cut in cuts.items()], schema, orient="row")
    both = names.with_columns(given="set_name").join(
        parts, ["file_title", "given"], "left", nulls_equal=True, maintain_order="left"
    )
    return both.with_columns(pl.coalesce(c, f"{c}_right") for c in columns).select(names.columns)


def _cut_file_title(
    title: str, set_name: str | None, known_cards: set[str]
) -> tuple[str, str, str]:
    """Cut a file's name into its set, card and variant."""
    title = re.sub(r" ?\(\d+\)$", "", title).lower()
    text = " ".join(re.findall(r"[^\W_]+", title))
    ending = _ENDING.search(text)
    assert ending
    words = text[: ending.start()].split()
    if "/" in title:
        at = len(re.findall(r"[^\W_]+", title.partition("/")[0]))
    elif set_name:
        set_words = re.findall(r"[^\W_]+", set_name.lower())
        starts = (i for i in range(len(words)) if words[i : i + len(set_words)] == set_words)
        at = next(starts, -len(set_words)) + len(set_words)
    else:
        fitting = (i for i in range(1, len(words)) if " ".join(words[i:]) in known_cards)
        guess = _find_card_start(words)
        at = min(next(fitting, guess), guess)
    card = _capitalise(" ".join(words[at:])) + ("-Holo" if ending["holo"] else "")
    return (
        set_name or _capitalise(" ".join(words[:at])) or "Unnamed set",
        card,
        _capitalise(ending["variant"]),
    )


def _find_card_start(words: list[str]) -> int:
    """Guess the index of the word at which the card's name starts, among a file name's words.

    A Pokémon has one name, and a player two.
    """
    at = len(words) - 1
    while at > 1 and words[at] in _IN_FILE_TITLES["after_a_name"]:
        at -= 1
    if "pokemon" not in words and at > 1:
        at -= 1
    while at > 1 and words[at - 1] in _IN_FILE_TITLES["before_a_name"]:
        at -= 1
    return max(at, 0)


def _capitalise(text: str) -> str:
    """Capitalise each word of the text, and collapse its whitespace."""
    return " ".join(word.capitalize() for word in text.split())
