"""What is read about indices: their levels, members, returns and risk."""
