"""What is particular to cards: print runs, market caps and fair values from sales."""
