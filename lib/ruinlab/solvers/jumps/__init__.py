"""Joint moments of what a random walk loses and gains."""
