"""Numerical methods: laws and arrays in, arrays out. They know no insurance."""
