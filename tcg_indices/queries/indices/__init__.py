"""Reads indices' levels, members, returns and risk."""
