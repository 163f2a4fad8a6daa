"""Opens files as sheets of raw cells. It knows formats and encodings, not what columns mean."""
