"""What is valid and still deserves a look, with how much it moved a level that people read."""
