"""What is read about cards: their values, their figures and the market's highlights."""
