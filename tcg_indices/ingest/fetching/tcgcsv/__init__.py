"""Fetches from TCGCSV, which has today's TCGplayer prices of every game, and no history."""
