"""The names of games, sets, cards and indices, as people write and read them."""
