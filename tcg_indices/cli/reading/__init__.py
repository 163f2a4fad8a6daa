"""What the commands that only read a home do."""
