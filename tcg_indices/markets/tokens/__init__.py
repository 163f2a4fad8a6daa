"""What is particular to tokens: selection, shares and the Nemes indices."""
