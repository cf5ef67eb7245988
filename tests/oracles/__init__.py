"""Slow, plain solutions that share no code with the library, each with its own error.

| Module | Model | Method |
|---|---|---|
| `lattice` | any walk whose waits and jumps are whole numbers | forward recursion |
| `poisson` | Poisson arrivals, any claims | Seal's formula and the renewal equation, on cells |
| `borovkov_dickson` | exponential claims, any waits and first wait | their series |
| `closed_forms` | mostly exponential claims, in every model | mpmath, and Talbot's inversion |
| `beyond` | diffusion, interest, a threshold, regimes, random rates | mostly mpmath |
"""
