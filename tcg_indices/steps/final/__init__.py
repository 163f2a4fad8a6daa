"""What cannot be derived from the inputs, and so is kept with them: final days and the logs."""
