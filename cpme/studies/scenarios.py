"""Scenarios, and the draws of their replicates."""

import dataclasses
import functools
import hashlib
import inspect
import itertools
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cpme.data import Data
from cpme.data._objects import object_numbers
from cpme.errors import InputError, whole_number
from cpme.studies import checks
from cpme.studies.sample import Sample
from cpme.studies.simulator import Simulator

Label = str | int | float | bool


class Replicate(NamedTuple):
    """One training set and the test points that go with it."""

    train: Sample
    test: Sample


@dataclass(frozen=True)
class Scenario:
    """One source of data sets.

    Args:
        labels: what tells it from the other scenarios. Each label is a column of the results.
        generator: a function `(rng, n)` that returns `n` points, as a `Sample` or a `cpme.Data`,
            and takes all its randomness from the NumPy generator `rng`.
        n_train, n_test: the first `n_train` points drawn are the training set, the rest the test.
            With `object_id`, these and `n` count objects, and a random row of each is tested.

    >>> scenario = Scenario({"tails": "heavy"}, Simulator(errors="t"), n_train=50)
    >>> train, test = scenario.draw(seed=0, replicate=7)
    >>> len(train.data), len(test.data)
    (50, 19)
    """

    labels: Mapping[str, Label] = field(default_factory=dict)
    generator: Callable[..., Sample | Data] = field(default_factory=Simulator)
    n_train: int = 100
    n_test: int = 19

    def __post_init__(self) -> None:
        if not isinstance(self.labels, Mapping):
            raise InputError(f"labels must be a dict such as {{'case': 'a'}}, not {self.labels!r}.")
        if not callable(self.generator):
            raise InputError(f"generator must be a function (rng, n), not {self.generator!r}.")
        object.__setattr__(self, "labels", {str(k): _label(v) for k, v in self.labels.items()})
        for name in ("n_train", "n_test"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=1))

    @property
    def name(self) -> str:
        """The labels in one line."""
        return ", ".join(f"{key}={value}" for key, value in self.labels.items()) or "unlabelled"

    def draw(self, seed: int, replicate: int) -> Replicate:
        """Draw one replicate, from a stream that the seed, the labels and its index alone fix."""
        digest = hashlib.sha256(json.dumps(self.labels, sort_keys=True).encode()).digest()
        key = (int.from_bytes(digest, "little"), replicate)
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
        n = self.n_train + self.n_test
        drawn = self.generator(rng, n)
        sample = Sample(drawn) if isinstance(drawn, Data) else drawn
        who = f"The generator of the scenario ({self.name})"
        if not isinstance(sample, Sample) or not isinstance(sample.data, Data):
            raise InputError(f"{who} must return a Sample or a cpme.Data, not {type(drawn)}.")
        objects = object_numbers(sample.data)
        lengths = {len(part) for part in (*sample, sample.y_hidden) if part is not None}
        if sample.data.y is None or len(lengths) > 1 or objects.max(initial=-1) + 1 != n:
            noun = "points" if sample.data.object_id is None else "objects"
            raise InputError(f"{who} must return the {n} {noun} asked for, each with its y.")
        if sample.y_hidden is None and sample.behind_limit.any():
            raise InputError(
                f"{who} returns limits. A study judges the values behind them, so it must give "
                "them: return Sample(data).censored(below=...), or Sample(data, y_hidden=...)."
            )
        order = rng.permutation(len(objects))
        one_each = order[np.unique(objects[order], return_index=True)[1]]
        return Replicate(
            train=sample.take(np.flatnonzero(objects < self.n_train)),
            test=sample.take(one_each[self.n_train :]),
        )


def grid(
    generator: Callable[..., Sample | Data] | None = None,
    *,
    n_train: int | Iterable[int] = 100,
    n_test: int = 19,
    **axes: Iterable[Any],
) -> tuple[Scenario, ...]:
    """Make a scenario of every combination of some settings.

    An axis is a field of the generator, if that is a dataclass like `Simulator` (the default), and
    otherwise one of its keyword arguments. A list of `n_train` is an axis too.

    >>> [scenario.name for scenario in grid(errors=["gaussian", "t"], tau1=[0.2])]
    ['errors=gaussian, tau1=0.2', 'errors=t, tau1=0.2']
    """
    if isinstance(n_train, Iterable):
        axes["n_train"] = n_train
    for name, values in axes.items():
        listed = not isinstance(values, str | Mapping) and isinstance(values, Iterable)
        axes[name] = list(values) if listed else []
        if not axes[name]:
            raise InputError(f"The axis {name} must be a list of values, not {values!r}.")
    scenarios = []
    for combination in itertools.product(*axes.values()):
        settings = dict(zip(axes, combination, strict=True))
        size = settings.pop("n_train", n_train)
        varied = with_settings(Simulator() if generator is None else generator, settings)
        # The generator's own copy of a value makes tau1=0 and tau1=0.0 one scenario.
        labels = {name: getattr(varied, name, value) for name, value in settings.items()}
        if "n_train" in axes:
            labels["n_train"] = size
        scenarios.append(Scenario(labels, varied, size, n_test))
    return tuple(scenarios)


def with_settings(generator: Any, settings: Mapping[str, Any]) -> Any:
    """The generator, with some of its fields or keyword arguments set."""
    if not callable(generator):
        raise InputError(f"generator must be a function (rng, n), not {generator!r}.")
    if not settings:
        return generator
    if dataclasses.is_dataclass(generator) and not isinstance(generator, type):
        for name in settings:
            checks.choice("setting", name, [f.name for f in dataclasses.fields(generator)])
        return dataclasses.replace(generator, **settings)
    try:
        inspect.signature(generator).bind_partial(None, None, **settings)
    except TypeError as error:
        raise InputError(
            f"The generator cannot take (rng, n) and the settings {', '.join(settings)}: {error}."
        ) from None
    return functools.partial(generator, **settings)


def _label(value: Any) -> Label:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Label):
        return value
    if isinstance(value, list | tuple):
        return f"[{', '.join(str(_label(part)) for part in value)}]"
    return "none" if value is None else getattr(value, "__name__", type(value).__name__)
