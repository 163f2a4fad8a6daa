"""Opens bytes as sheets of raw cells. It knows formats and encodings, and no column."""
