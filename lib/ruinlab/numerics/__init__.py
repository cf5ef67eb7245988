"""Numerical groundwork under both laws and solvers: panels, quadrature, matrix exponentials."""
