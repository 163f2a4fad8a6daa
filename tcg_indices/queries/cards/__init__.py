"""Reads cards' values, the figures of a card's page, and the market's highlights."""
