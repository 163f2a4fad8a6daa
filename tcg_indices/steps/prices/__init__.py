"""The steps that work on one market: its sales, populations, fair values and quotes."""
