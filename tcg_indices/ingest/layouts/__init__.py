"""Cells to our tables."""
