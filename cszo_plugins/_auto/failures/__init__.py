"""What the descent does about steps and calls that fail."""
