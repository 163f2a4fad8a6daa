"""Cells to numbers, dates and grades."""
