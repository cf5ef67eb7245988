"""What runs notebooks: `reproduce`, `sweep` and the command line."""
