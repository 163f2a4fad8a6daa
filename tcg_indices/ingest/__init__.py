"""Reads what users bring, and gives it back as clean tables. Stores nothing."""
