"""Names to printings."""
