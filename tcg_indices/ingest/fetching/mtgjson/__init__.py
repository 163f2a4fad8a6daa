"""Fetches from MTGJSON, which has 90 days of TCGplayer's prices of Magic."""
