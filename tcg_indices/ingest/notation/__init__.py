"""How people write numbers, dates, grades and text. Planning and applying share it."""
