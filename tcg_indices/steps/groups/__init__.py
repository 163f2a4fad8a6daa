"""The steps that work on index groups: members, levels and rebalance events."""
