"""The law of the total of the claims up to a horizon, by a tilted fast Fourier transform.

The method is in `window`, which computes one tail near one amount. Read from the top down:

total       the public law
quantiles   a search on the tails
tails       shares the amounts asked for among windows
window      cuts the claims, tilts them, inverts the transform and refines
tilt        the choice of the tilt, and of the lattice's period
atoms       the jumps and kinks, which no Fourier series resolves
lattice     measures on a periodic lattice, and their transforms
compound    what is summed, and a rough picture of the sum
count       the generating function of the number of claims
"""

from ruinlab.solvers.aggregate.total import TotalClaims

__all__ = ["TotalClaims"]
