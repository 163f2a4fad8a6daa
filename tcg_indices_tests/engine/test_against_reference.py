import os

import pytest

from tcg_indices.domain.settings import read_settings
from tcg_indices.markets.cards.card_indices import list_family_indices
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home
from tcg_indices_tests import reference
from tcg_indices_tests.homes import published, update, write_source
from tcg_indices_tests.marks import again
from tcg_indices_tests.simulated import FAMILIES, card_market

#: MARKETS=100 make test-all ARGS="-k day_by_day" is the long version.
SEEDS = int(os.environ.get("MARKETS", "4"))


def listed(atoms):
    return " ".join(f"{printing}:{grader}:{grade:g}" for printing, grader, grade in atoms) or None


def close_to(rows, tolerance):
    return [
        tuple(pytest.approx(x, abs=tolerance) if isinstance(x, float) else x for x in row)
        for row in rows
    ]


@pytest.mark.parametrize("seed", [0, 1, *map(again, range(2, SEEDS))])
def test_rough_markets_agree_with_a_day_by_day_reading_of_the_rules(tmp_path, seed):
    tables = card_market(seed, length=125)
    (config := tmp_path / "settings.toml").write_text(FAMILIES)
    update(tmp_path / "home", write_source(tmp_path / "source", **tables), config=config)
    found, inputs = published(tmp_path / "home"), Inputs.of(Home.at(tmp_path / "home"))
    assert found["values"].height > 500

    for family in read_settings(config).cards:
        for index in list_family_indices(inputs.printings, family).to_dicts():
            atoms = [(p, *grade.values()) for p in index["printings"] for grade in index["grades"]]
            values, events, members = reference.index_history(
                tables, atoms, family, inputs.manifest.horizon
            )
            own = {
                name: rows.filter(slug=index["slug"]).drop("slug") for name, rows in found.items()
            }
            assert own["values"].drop("linked_weight", "status", "fresh_weight").rows() == close_to(
                values, 0.0051
            )
            assert own["values"]["value"].to_list() == pytest.approx(
                [v[1] for v in values], abs=1e-4
            )
            assert own["rebalances"].select(
                "as_of_date", "^divisor_.*$", "^constituents_.*$"
            ).rows() == close_to([(*e[:3], listed(e[3]), listed(e[4])) for e in events], 1e-4)
            assert [row[:5] for row in own["constituents"].rows()] == [
                (*atom, member["since"], member["ineligible"])
                for atom, member in sorted(members.items())
            ]
