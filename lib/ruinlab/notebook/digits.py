"""Numbers as text that is the same on every processor."""

import math

# Exact results such as 0.03125 lie on a rounding boundary, where the last bit would decide the
# text. This moves the boundaries to where no tidy number is, and rounds such a half upward.
_NUDGE = 1 + math.pi * 1e-11


def significant(value: float, digits: int = 5, resolution: float = 0.0) -> str:
    """`value` to so many significant digits, showing none finer than `resolution`."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(float(value))
    value = float(value) * (1 + (_NUDGE - 1) * 10.0 ** min(2, 7 - digits))
    if resolution > 0 and value:
        place = math.floor(math.log10(resolution * _NUDGE))
        if math.floor(math.log10(abs(value))) - digits + 1 < place:
            value = round(value, -place)
    if 10**digits <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):.0f}"
    return f"{value + 0.0:.{digits}g}"


def power(tol: float) -> str:
    """A tolerance as people write it: 1e-9, not 1e-09."""
    return f"{tol:g}" if tol >= 0.01 else f"{tol:.1e}".replace(".0e", "e").replace("e-0", "e-")
