"""Parses numbers, dates, grades and text as people write them, for planning and applying."""
