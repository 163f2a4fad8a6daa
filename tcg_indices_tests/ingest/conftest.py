import itertools

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.identity.catalogue import description
from tcg_indices.ingest.read import read_source

PRINTINGS = """\
printing_id,set_id,set_name,card_number,card_name,variant,is_first_edition,is_shadowless,is_unlimited
1,1,Pokémon Ember,4,Cinder,Unlimited,false,false,true
2,1,Pokémon Ember,4,Cinder,1st Edition Shadowless,true,true,false
3,2,Frost,H11,Rime,,false,false,false
"""


class Bench:
    """Writes sources and reads them. Unless told otherwise, a source has the printings above."""

    def __init__(self, root):
        self.root, self.counter = root, itertools.count()

    def write(self, files):
        folder = self.root / f"source-{next(self.counter)}"
        folder.mkdir()
        for name, content in ({"printings.csv": PRINTINGS} | files).items():
            if content is not None:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                data = content.encode() if isinstance(content, str) else content
                (folder / name).write_bytes(data)
        return folder

    def read(self, source, known=None, cursor=None, **options):
        location = self.write(source) if isinstance(source, dict) else source
        return read_source(
            str(location),
            SourceOptions(**options),
            scratch=self.root / "scratch",
            known_printings=known,
            cursor=cursor,
        )

    def frame(self, source, table):
        frame = pl.concat(piece for _, piece in source.tables[table].pieces())
        assert frame.height == source.tables[table].rows
        return frame.sort(frame.columns)

    def table(self, source, table, **options):
        return self.frame(self.read(source, **options), table)

    def named(self, source, table):
        """By card and grade, such as `Jungle #11 Snorlax, PSA 9`: its figures, oldest first."""
        rows = self.frame(source, table).join(
            source.printings, "printing_id", maintain_order="left"
        )
        grade = pl.col("grade").cast(pl.String).str.strip_suffix(".0")
        atom = pl.format("{}, {} {}", description(), "grader", grade).alias("atom")
        figures = rows.group_by(atom, "printing_id").agg("price" if table == "sales" else table)
        assert figures["atom"].is_unique().all()
        return dict(figures.drop("printing_id").rows())

    def error(self, source, **options):
        with pytest.raises(InputError) as caught:
            self.read(source, **options)
        return str(caught.value)


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.fixture
def shown_settings():
    """Cut the first lines of settings out of a message."""

    def cut(message):
        lines = message.split("(--config):\n")[1].splitlines()
        return "\n".join(itertools.takewhile(lambda line: line.startswith(" "), lines))

    return cut
