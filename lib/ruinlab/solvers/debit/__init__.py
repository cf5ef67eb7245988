"""A process whose speed depends on its level, and what a barrier takes from it."""
