"""The stated limits on the size of a request, past which cpme refuses at once.

Each is far above real use. Past it, compiling or computing would take hours or all the memory.
"""

from typing import NamedTuple

from cpme.errors import InputError


class Cap(NamedTuple):
    """The most that is allowed of something, what it counts, and what to do instead."""

    most: int
    counts: str
    cure: str


CAPS = {
    "degree": Cap(
        50, "the degree of a basis", "For a more flexible mean, use a spline with knots."
    ),
    "knots": Cap(100, "the number of knots of a covariate", "Use fewer knots."),
    "covariates": Cap(
        100, "the number of covariates", "Use fewer, and check that x has one row for each point."
    ),
    "features": Cap(
        500, "the number of coefficients", "Use fewer knots or covariates, or a lower degree."
    ),
    "resolution": Cap(1000, "the resolution", "A few tens already make the scan very fine."),
    "candidates": Cap(
        50_000_000,
        "the number of candidates over all new points",
        "Use a coarser grid, or pass the new points in parts.",
    ),
    "chunk_size": Cap(
        100_000, "the chunk size", "Leave it out, and it is chosen to suit the device's memory."
    ),
    "samples": Cap(
        200_000_000,
        "the number of samples over all new points",
        "Draw fewer, or pass the new points in parts.",
    ),
}


def check(name: str, value: int) -> int:
    """Return `value`, or refuse it if it is past the limit called `name`.

    >>> check("degree", 3)
    3
    """
    most, counts, cure = CAPS[name]
    if value > most:
        raise InputError(f"{counts.capitalize()} is {value:,}, but can be at most {most:,}. {cure}")
    return value
