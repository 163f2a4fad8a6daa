"""What a set's sales have taught up to a day, in a form that can be saved and carried on.

Atoms are numbered in the order of their first sales, so later sales change no number.
"""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.schemas import ATOM, SALES, Printings
from tcg_indices.markets.pricing import records
from tcg_indices.markets.pricing.methods import DESCRIPTION, GROUPS
from tcg_indices.markets.pricing.records import NONE, TOP_GRADE, Arrays, Records

#: In logs, from each whole grade to the next, until the set's sales tell otherwise.
_USUAL_STEPS = [0.25] * 8 + [0.35, 0.55, 1.1]
_ATOMS = pl.Schema({**{name: SALES[name] for name in ATOM}, "price_tier": pl.Float64()})


def _no_arrays() -> Arrays:
    markets = np.zeros(2, records.MARKET)
    markets["pace"] = 1
    return Arrays(
        markets,
        np.zeros((0, TOP_GRADE + 1), records.GRADE),
        np.zeros((0, TOP_GRADE + 1), np.int32),
        *(np.zeros(0, kind) for kind in (records.ATOM, records.WALK, records.EVIDENCE)),
    )


@dataclass
class State:
    method: int
    #: It holds the sales up to and including this day.
    day: date = date.min
    #: Each atom, in the order of the arrays. A half grade brings the whole grade below.
    atoms: pl.DataFrame = field(default_factory=_ATOMS.to_frame)
    arrays: Arrays = field(default_factory=_no_arrays)

    def admit(self, sales: pl.DataFrame, printings: Printings) -> Records:
        """Make room for these sales, which are in order, and return them as the kernel's."""
        if sales.is_empty():
            return np.zeros(0, records.SALE)
        numbers = self._numbers(sales)
        if numbers.has_nulls():
            self._add_atoms(sales.filter(numbers.is_null()), printings)
            numbers = self._numbers(sales)
        admitted = np.zeros(sales.height, records.SALE)
        admitted["day"] = sales["sold_on"].to_physical().to_numpy()
        admitted["price"] = sales["price"].log().to_numpy()
        admitted["atom"] = atom = numbers.to_numpy()
        whole = self.arrays.atoms["whole"][atom]
        places = 1 + (whole != atom)
        first_place = np.cumsum(places) - places
        admitted["evidence"] = len(self.arrays.evidence) + first_place
        added = np.zeros(places.sum(), records.EVIDENCE)
        added["atom"] = np.repeat(atom, places)
        added["atom"][first_place] = whole
        self.arrays = self.arrays._replace(evidence=_joined(self.arrays.evidence, added))
        return admitted

    def to_frame(self) -> pl.DataFrame:
        """One row, without the room that was made for sales after `day`."""
        known = self.arrays
        atoms = known.atoms[: np.count_nonzero(known.atoms["sales"])]
        arrays = {
            "markets": known.markets,
            "grades": known.grades[: atoms["grader"].max(initial=-1) + 1],
            "atoms": atoms,
            "walks": known.walks[: len(atoms) * len(GROUPS)],
            "evidence": known.evidence[: atoms["sales"].sum()],
        }
        return self.atoms.head(len(atoms)).select(
            pl.all().implode(),
            method=self.method,
            day=self.day,
            **{name: pl.lit(array.tobytes()) for name, array in arrays.items()},
        )

    @classmethod
    def from_frame(cls, saved: pl.DataFrame) -> "State":
        def array(name: str, kind: np.dtype[np.void]) -> Records:
            return np.frombuffer(bytearray(saved[name].item()), kind)

        atoms = array("atoms", records.ATOM)
        arrays = Arrays(
            array("markets", records.MARKET),
            array("grades", records.GRADE).reshape(-1, TOP_GRADE + 1),
            _cards(atoms),
            atoms,
            array("walks", records.WALK),
            array("evidence", records.EVIDENCE),
        )
        listed = pl.DataFrame({name: saved[name].item() for name in _ATOMS})
        return cls(saved["method"].item(), saved["day"].item(), listed, arrays)

    def _numbers(self, sales: pl.DataFrame) -> pl.Series:
        numbered = self.atoms.with_row_index("number")
        return sales.join(numbered, ATOM, "left", maintain_order="left")["number"]

    def _add_atoms(self, sales: pl.DataFrame, printings: Printings) -> None:
        grade, number = pl.col("grade"), pl.int_range(pl.len())
        family = ["printing_id", "grader", grade.floor()]
        new = (
            sales.lazy()
            .unique(ATOM, keep="first", maintain_order=True)
            .select(
                "printing_id",
                "grader",
                grade=pl.concat_list(grade.floor(), grade),
                price_tier=(2 * pl.col("price").log10()).floor(),
            )
            .explode("grade")
        )
        self.atoms = (
            pl.concat([self.atoms.lazy(), new])
            .unique(ATOM, keep="first", maintain_order=True)
            .with_columns(pl.col("price_tier").first().over(family))
            .collect()
        )
        described = self.atoms.join(
            printings.select(DESCRIPTION), "printing_id", "left", maintain_order="left"
        ).with_columns(
            number=number,
            is_raw=pl.col("grader") == RAW,
            # Grades below 7 sell too seldom to have a walk each.
            grade_band=pl.when(pl.col("grader") == RAW)
            .then(grade)
            .otherwise(grade.floor().clip(6)),
        )

        def first(*key: Any) -> pl.Expr:
            return pl.col("number").first().over(*key)

        # A group's walk is kept with the group's first atom.
        links = described.select(
            market="is_raw",
            grader=first("grader").rank("dense") - 1,
            card=first("printing_id", "grader").rank("dense") - 1,
            whole_grade=grade.floor(),
            whole=first(*family),
            walks=pl.concat_arr(first(*key) * len(GROUPS) + n for n, key in enumerate(GROUPS)),
        )
        known = self.arrays
        atoms = _grown(known.atoms, links.height, latest_evidence=NONE, last_whole_price=np.nan)
        for name in links.columns:
            atoms[name] = links[name].to_numpy()
        # A variance is cut to its ceiling when it is first used.
        grades = _grown(
            known.grades, atoms["grader"].max() + 1, step=_USUAL_STEPS, step_variance=np.inf
        )
        walks = _grown(known.walks, links.height * len(GROUPS), variance=np.inf)
        self.arrays = known._replace(grades=grades, cards=_cards(atoms), atoms=atoms, walks=walks)


def _cards(atoms: Records) -> Any:
    cards = np.full((atoms["card"].max(initial=-1) + 1, TOP_GRADE + 1), NONE, np.int32)
    cards[atoms["card"], atoms["whole_grade"]] = atoms["whole"]
    return cards


def _grown(array: Records, length: int, **fields: Any) -> Records:
    added = np.zeros((length - len(array), *array.shape[1:]), array.dtype)
    for name, value in fields.items():
        added[name] = value
    return _joined(array, added)


def _joined(array: Records, added: Records) -> Records:
    # As bytes, since NumPy copies records field by field.
    return np.concatenate([array.view(np.uint8), added.view(np.uint8)]).view(array.dtype)
