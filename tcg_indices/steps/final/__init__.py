"""What cannot be derived from the inputs, and so is stored with them: final days and the logs."""
