"""The index calculation. It knows members, prices and units, but no cards or tokens."""
