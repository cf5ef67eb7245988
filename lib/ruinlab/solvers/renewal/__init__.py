"""A renewal equation in its own right: its series, and bounds on it."""
