"""TCGCSV, which has a day's TCGplayer prices of every game, and no history."""
