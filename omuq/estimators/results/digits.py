"""Numbers written with the digits that their error supports."""

import math
from decimal import Context, Decimal

#: The significant digits of a number whose error is zero or unknown, and the most of any.
PLAIN_DIGITS, MOST_DIGITS = 6, 15


def rounded(value: float, error: float) -> str:
    """The value, down to the second significant digit of its error."""
    value, error = float(value), float(error)
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value + 0.0:.{PLAIN_DIGITS}g}"
    exact = Decimal(value)
    last = Decimal(f"{error:.1e}").adjusted() - 1
    if value:
        last = max(last, exact.adjusted() + 1 - MOST_DIGITS)
    # Enough precision for any double, whatever the user's own context is.
    number = exact.quantize(Decimal(f"1e{last}"), context=Context(prec=40))
    first = number.adjusted()
    if first < -4 or (first > 5 and last > 0):
        return f"{float(number):.{first - last}e}" if number else "0"
    return f"{number if number else number.copy_abs():f}"


def rounded_error(error: float) -> str:
    """An error, to two significant digits."""
    return "unknown" if math.isnan(error) else rounded(error, error)


def with_error(value: float, error: float) -> str:
    """Such as ``"1.235 ± 0.012"``."""
    if math.isnan(error):
        return f"{rounded(value, error)} (error unknown)"
    return f"{rounded(value, error)} ± {rounded_error(error)}"


def amount(cost: float) -> str:
    """A cost or a count: whole from 100 on, and otherwise to three digits."""
    return f"{cost:,.0f}" if abs(cost) >= 100 else f"{cost:.3g}"
