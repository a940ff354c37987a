"""How a job reports its progress, and how its steps share that report."""

from collections.abc import Callable

Progress = Callable[[int, int], None]


def portion(progress: Progress | None, start: int, stop: int, total: int) -> Progress | None:
    """The `progress` of a step that takes a job from `start` to `stop` of its `total`."""
    if progress is None:
        return None
    return lambda done, of: progress(start + (stop - start) * done // max(of, 1), total)
