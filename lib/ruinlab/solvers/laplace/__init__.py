"""Inversion of the explicit transform in the surplus, and in time too if there is a horizon."""
