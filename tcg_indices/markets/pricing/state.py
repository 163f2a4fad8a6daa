"""The pricing model of one set up to a day, in a form that can be saved and resumed.

Atoms are numbered in the order of their first sales, so later sales change no number.
"""

import json
import zlib
from dataclasses import dataclass, field
from datetime import date
from typing import Any, cast

import numpy as np
import polars as pl

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.schemas import Printings, Sales
from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.methods import DESCRIPTION, USUAL_HALF_PREMIUM, WALKS
from tcg_indices.markets.pricing.records import (
    NONE,
    TOP_GRADE,
    Arrays,
    Atom,
    Integers,
    Records,
    Row,
    Sale,
)
from tcg_indices.markets.pricing.sale_types import classify_sales

#: In logs, up to each whole grade from the one below, until the set's sales tell otherwise.
_USUAL_STEPS = [0.25] * 8 + [0.35, 0.55, 1.1]
#: A price tier spans half a power of ten.
_TIERS_PER_DECADE = 2
#: The grades up to this one sell too seldom to have a walk each.
_LOWEST_BAND = 6
_SAVED = {
    "markets": records.Submarket.dtype,
    "grades": records.Grade.dtype,
    "atoms": Atom.dtype,
    "walks": records.Walk.dtype,
    "evidence": records.Evidence.dtype,
}


def _assemble_arrays(**saved: Any) -> Arrays:
    """Build the model from its saved arrays, adding the tables from card and grade to atom."""
    atoms = saved["atoms"]
    ladders = np.full((2, atoms["card"].max(initial=-1) + 1, TOP_GRADE + 1), NONE, np.int32)
    is_half = (atoms["grade"] % 1 > 0).astype(int)
    ladders[is_half, atoms["card"], atoms["whole_grade"]] = np.arange(len(atoms))
    grades = saved["grades"].reshape(-1, TOP_GRADE + 1)
    return Arrays(**saved | {"cards": ladders[0], "halves": ladders[1], "grades": grades})


def _make_initial_arrays() -> Arrays:
    """Return the pricing model's initial arrays: no atoms, and a graded and a raw market."""
    empty: dict[str, Any] = {name: np.zeros(0, kind) for name, kind in _SAVED.items()}
    tops = TOP_GRADE, max(CONDITIONS.values())
    return _assemble_arrays(
        **empty | {"markets": _extend(empty["markets"], 2, pace=1, top_grade=tops)}
    )


@dataclass
class State:
    """What one set's pricer knows at the close of a day."""

    method: int
    #: It holds the sales up to and including this day.
    day: date = date.min
    #: An atom's `grader` is a place in this list.
    graders: list[str] = field(default_factory=list)
    arrays: Arrays = field(default_factory=_make_initial_arrays)

    def admit(self, sales: Sales, printings: Printings) -> Records[Sale]:
        """Add these sorted sales' new graders and atoms to the state, and room for their prices.

        Return the sales as the kernel's records. Nothing is learned from them yet.
        """
        admitted = records.make_records(Sale, sales.height)
        if sales.is_empty():
            return admitted
        self.graders += sorted(set(sales["grader"].unique()) - set(self.graders))
        sold = {name: sales[name].to_numpy() for name in ("printing_id", "grade", "price")}
        sold["grader"] = sales["grader"].cast(pl.Enum(self.graders)).to_physical().to_numpy()
        if (is_new := ~np.isin(_pack_keys(sold), _pack_keys(self.arrays.atoms))).any():
            self._add_atoms({name: column[is_new] for name, column in sold.items()}, printings)
        keys = _pack_keys(self.arrays.atoms)
        order = np.argsort(keys)
        admitted["atom"] = atom = order[np.searchsorted(keys[order], _pack_keys(sold))]
        admitted["day"] = sales["sold_on"].to_physical().to_numpy()
        admitted["price"] = admitted["paid"] = sales["price"].log().to_numpy()
        admitted["sale_type"] = classify_sales(sales).to_numpy()

        whole, evidence = self.arrays.atoms["whole"][atom], self.arrays.evidence
        places = 1 + (whole != atom)
        admitted["evidence"] = len(evidence) + np.cumsum(places) - places
        evidence = _extend(evidence, len(evidence) + places.sum(), atom=np.repeat(atom, places))
        evidence["atom"][admitted["evidence"]] = whole
        self.arrays = self.arrays._replace(evidence=evidence)
        return admitted

    def to_bytes(self) -> bytes:
        """Serialise the state as a checksum, a line of JSON and the arrays.

        The room that was reserved for sales after its day is left out.
        """
        model = self.arrays
        atoms = model.atoms[: np.count_nonzero(model.atoms["sales"])]
        model = model._replace(
            atoms=atoms,
            walks=model.walks[: len(atoms) * len(WALKS)],
            evidence=model.evidence[: atoms["sales"].sum()],
        )
        arrays = [getattr(model, name).view(np.uint8) for name in _SAVED]
        head = [self.method, self.day.isoformat(), self.graders, [a.size for a in arrays]]
        content = b"".join([json.dumps(head).encode(), b"\n", *arrays])
        return zlib.crc32(content).to_bytes(4) + content

    @classmethod
    def from_bytes(cls, saved: bytes) -> "State | None":
        """Rebuild a state from `to_bytes`, or return None if its checksum shows damage.

        The kernel checks no bounds, so it must never get a damaged state.
        """
        if len(saved) < 5 or zlib.crc32(memoryview(saved)[4:]).to_bytes(4) != saved[:4]:
            return None
        start = saved.index(b"\n", 4) + 1
        method, day, graders, sizes = json.loads(saved[4:start])
        pieces = np.split(np.frombuffer(saved, np.uint8, offset=start), np.cumsum(sizes[:-1]))
        arrays = {
            name: piece.copy().view(kind)
            for (name, kind), piece in zip(_SAVED.items(), pieces, strict=True)
        }
        return cls(method, date.fromisoformat(day), graders, _assemble_arrays(**arrays))

    def _add_atoms(self, sold: dict[str, Any], printings: Printings) -> None:
        """Add each atom of these sales that is new, and grow the model's arrays to match.

        A half grade also brings the whole grade below it, which comes first.
        """
        model = self.arrays
        new = {name: np.repeat(column, 2) for name, column in sold.items()}
        new["grade"][::2] //= 1
        firsts = np.sort(np.unique(_pack_keys(new), return_index=True)[1])
        firsts = firsts[~np.isin(_pack_keys(new)[firsts], _pack_keys(model.atoms))]
        atoms = _extend(
            model.atoms,
            len(model.atoms) + len(firsts),
            printing_id=new["printing_id"][firsts],
            grader=new["grader"][firsts],
            grade=new["grade"][firsts],
            first_price=new["price"][firsts],
            latest_evidence=NONE,
            last_whole_price=np.nan,
        )
        _link_atoms(atoms, self.graders, printings)
        # A variance is cut to its ceiling when it is first used.
        self.arrays = _assemble_arrays(
            markets=model.markets,
            grades=_extend(
                model.grades,
                len(self.graders),
                step=_USUAL_STEPS,
                step_variance=np.inf,
                half_premium=USUAL_HALF_PREMIUM,
            ),
            atoms=atoms,
            walks=_extend(model.walks, len(atoms) * len(WALKS), variance=np.inf),
            evidence=model.evidence,
        )


def _link_atoms(atoms: Records[Atom], graders: list[str], printings: Printings) -> None:
    """Fill in each atom's market, card, whole grade and random walks, in place."""
    ids = pl.DataFrame({"printing_id": atoms["printing_id"]})
    described = ids.join(
        printings.select(DESCRIPTION), "printing_id", "left", maintain_order="left"
    )
    ranks = described.select(pl.all().rank("dense").fill_null(0))
    columns = {name: ranks[name].to_numpy() for name in DESCRIPTION}
    atoms["market"] = is_raw = (np.array(graders) == RAW)[atoms["grader"]]
    atoms["whole_grade"] = atoms["grade"]
    card = _find_first_equal_rows(columns["printing_id"], atoms["grader"])
    atoms["card"] = np.unique(card, return_inverse=True)[1]
    atoms["whole"] = _find_first_equal_rows(card, atoms["whole_grade"])
    tiers = (
        (_TIERS_PER_DECADE * pl.Series(atoms["first_price"][atoms["whole"]]).log10())
        .floor()
        .to_numpy()
    )
    columns |= {
        "is_raw": is_raw,
        "grader": atoms["grader"],
        "grade": 2 * atoms["grade"],
        "grade_band": np.where(
            is_raw, atoms["whole_grade"], atoms["whole_grade"].clip(_LOWEST_BAND)
        ),
        "price_tier": tiers - tiers.min(),
    }
    # A group's walk is kept with the group's first atom.
    for group, names in enumerate(WALKS.values()):
        atoms["walks"][:, group] = (
            _find_first_equal_rows(*(columns[name] for name in names)) * len(WALKS) + group
        )


def _find_first_equal_rows(*columns: Any) -> Integers:
    """Return, for each row, the number of the first row with the same values in all columns.

    The columns must hold small whole numbers.
    """
    whole = [column.astype(np.int64) for column in columns]
    key = np.ravel_multi_index(whole, [column.max() + 1 for column in whole])
    _, firsts, groups = np.unique(key, return_index=True, return_inverse=True)
    return firsts[groups]


def _pack_keys(atoms: Records[Atom] | dict[str, Any]) -> Integers:
    """Pack each atom's printing, grader and grade into one integer key."""
    grader, grade = atoms["grader"].astype(np.int64), (2 * atoms["grade"]).astype(np.int64)
    return np.asarray(atoms["printing_id"] * 100_000 + grader * 25 + grade)


def _extend(rows: Records[Row], length: int, **fields: Any) -> Records[Row]:
    """Return a copy of the records, extended to `length` with new ones.

    The new records have the given `fields`, and zero in all others.
    """
    array = np.asarray(rows)
    added = np.zeros((length - len(array), *array.shape[1:]), array.dtype)
    for name, value in fields.items():
        added[name] = value
    # As bytes, since NumPy copies records field by field.
    grown = np.concatenate([array.view(np.uint8), added.view(np.uint8)]).view(array.dtype)
    return cast(Records[Row], grown)
