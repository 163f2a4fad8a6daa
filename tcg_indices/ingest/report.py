"""Collects all that is wrong with a source, so that the user can be shown it at once."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import islice

from tcg_indices.domain.errors import InputError

EXAMPLES = 3
KINDS = 12


@dataclass
class Report:
    """The problems found in a source, advice on them, and notes that do not stop the reading."""

    #: By kind, so that a million bad dates cannot hide one bad price.
    examples: dict[str, list[str]] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)
    tallies: Counter[str] = field(default_factory=Counter)
    #: How to fix them, shown after the problems.
    advice: list[str] = field(default_factory=list)

    def problem(self, message: str) -> None:
        """Record one problem, unless the same message is there already."""
        if message not in self.examples:
            self.problems(message, [message], 1)

    def problems(self, kind: str, examples: Iterable[str], count: int) -> None:
        """Record `count` problems of one kind, and keep the first few as examples."""
        recorded = self.examples.setdefault(kind, [])
        recorded.extend(islice(examples, EXAMPLES - len(recorded)))
        self.counts[kind] += count

    def suggest(self, when: str, section: str, /, **lines: str | list[str]) -> None:
        """Record advice to put these `lines` in a `section` of the settings, `when` a case applies.

        It is shown only if there are problems.
        """
        self.advise(f"{when}, {suggest_settings(section, lines)}")

    def advise(self, way_out: str) -> None:
        """Record advice, once. It is shown after the problems, and only if there are any."""
        if way_out not in self.advice:
            self.advice.append(way_out)

    def note(self, message: str) -> None:
        """Record a remark for the user, once. Unlike a problem, it does not stop the reading."""
        if message not in self.remarks:
            self.remarks.append(message)

    def tally(self, what: str, count: float | Decimal) -> None:
        """Add `count` to the running total labelled `what`. Totals above 0 become notes."""
        if count:
            self.tallies[what] += int(count)

    @property
    def notes(self) -> list[str]:
        """The remarks for the user, followed by one line for each tally."""
        return [*self.remarks, *(f"{what}: {count:,}" for what, count in self.tallies.items())]

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Record an `InputError` that the block raises as a problem, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.problem(str(error))

    def raise_problems(self) -> None:
        """Raise one `InputError` that lists the problems and the advice, if there is a problem."""
        if not self.counts:
            return
        lines = []
        for kind, examples in islice(self.examples.items(), KINDS):
            lines += examples
            if more := self.counts[kind] - len(examples):
                lines.append(f"  ... and {more:,} more like this")
        if more := sum(islice(self.counts.values(), KINDS, None)):
            lines.append(f"... and {more:,} other problems")
        if self.counts.total() > 1:
            lines.insert(0, f"The source has {self.counts.total():,} problems:")
        raise InputError("\n".join([*lines, *self.advice[:KINDS]]))


def suggest_settings(section: str, lines: Mapping[str, str | list[str]]) -> str:
    """Return the words "put this in the settings", followed by a TOML section with these lines."""
    pairs = (write_toml_pair(key, value) for key, value in lines.items())
    return "\n    ".join(["put this in the settings (--config):", f"[{section}]", *pairs])


def write_toml_pair(key: str, value: object) -> str:
    """Return `key = value` as TOML text, quoting the key where needed."""
    name = key if key.isidentifier() and key.isascii() else _write_toml_value(key)
    return f"{name} = {_write_toml_value(value)}"


def _write_toml_value(value: object) -> str:
    """Return a value as inline TOML text."""
    if isinstance(value, dict):
        return "{ " + ", ".join(write_toml_pair(*pair) for pair in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_write_toml_value, value))}]"
    if isinstance(value, date):
        return str(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def quote(value: object) -> str:
    """Return a cell's value for a message: in quotes and cut to 60 characters, or "a blank"."""
    if value is None:
        return "a blank"
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
