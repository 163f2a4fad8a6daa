"""A number that changes with the code of the calculation, so that nothing stale is reused."""

import zlib
from functools import cache
from pathlib import Path


@cache
def hash_pricing_code() -> str:
    """Return a checksum of the source files on which a saved state or compiled code depends."""
    here = Path(__file__).parent
    shared = [
        here / f"{name}.py" for name in ("methods", "records", "state", "pricer", "sale_types")
    ]
    sources = [*shared, *sorted(here.glob("kernel/*.py"))]
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"
