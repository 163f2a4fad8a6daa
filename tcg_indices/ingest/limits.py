"""Size limits on a source. They are far above real use, so that only a mistake is refused."""

from datetime import date

FILE_BYTES = 64 * 2**30
WORKBOOK_BYTES = 2**30  # unpacked
SHEET_CELLS = 50_000_000
#: A workbook may span so many cells for each that is filled, and so many more.
CELLS_PER_FILLED = 20
EMPTY_CELLS = 2_000_000
ROWS = 2_000_000_000
COLUMNS = 1_000
LINE_CHARACTERS = 1_000_000
CELL_CHARACTERS = 1_000
NUMBER = 1e18
#: A published figure holds 14 digits before the point, and a benchmark's figure is its price.
PRICE = 1e13
FIRST_DAY = date(1970, 1, 1)
LAST_PRICED_DAY = date(2199, 12, 31)

#: How much is read at once, and how many checked rows stay in memory.
BATCH_ROWS = 1_000_000
BATCH_CHARACTERS = 2**24
HELD_ROWS = 3_000_000
