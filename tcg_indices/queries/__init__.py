"""All that is read back, for the commands, the pages and the Python API."""
