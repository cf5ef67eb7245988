"""What the double inversion needs of a process."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from ruinlab.accuracy import Approx, Array
from ruinlab.numerics.bromwich import Line
from ruinlab.solvers.laplace.transforms import SourceTransform


class Exponent(Protocol):
    """The transform m̂(s) in u of a Gerber-Shiu function, at many discounts q at once.

    Its values have a first axis for its rules, of which all but the first are cruder.
    """

    @property
    def follows_the_line(self) -> bool:
        """Whether its boundary depends on the line in s."""

    @property
    def takes_negative_discounts(self) -> bool: ...

    @property
    def tilt_limit(self) -> float:
        """How far left of 0 the line in s may lie."""

    @property
    def work_per_term(self) -> float: ...

    @property
    def parts(self) -> Iterable[Any]:
        """The things that count their own `work`."""

    def growth(self, s: Array) -> tuple[Array, Array]:
        """For real s, the q and the log of the constant in the bound exp(q t + s u)."""

    def boundary(self, q: Array, line: Line | None) -> Any:
        """What the values at these discounts share."""

    def values(self, s: Array, boundary: Any) -> Approx:
        """m̂, of shape (rule, s, discount)."""

    def at_zero(self, boundary: Any) -> Approx:
        """m(0), of shape (rule, discount)."""

    def kinks(self, boundary: Any) -> list[tuple[SourceTransform, Array]]:
        """Sources and factors such that m less Σ factor ∫ᵤ source has no kink at an atom."""


class Problem(NamedTuple):
    """The transform at each level of its rule, if it is an integral.

    No claim that ruins costs more than `size` on average, and the sources have this `error`.
    """

    exponent: Callable[[int], Exponent]
    size: float
    error: float
