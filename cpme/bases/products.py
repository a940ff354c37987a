"""Products of bases: a coefficient that varies with another covariate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpme.bases.axis import Axis, checked_knots, checked_strength
from cpme.data import Floats
from cpme.errors import InputError, whole_number
from cpme.kernels.design import Design, Interaction
from cpme.kernels.terms import Gapped, Hats, Piecewise, Term

_ROUNDING = 1e-7  # of a hat function, whose values run from 0 to 1


@dataclass(frozen=True)
class Product:
    """Lets the effect of one covariate vary with another. Give it as `Model(products=[...])`.

    Args:
        covariate: the column of x, from 0, whose effect varies.
        by: the column that it varies with.
        nodes: values of `by` at which `covariate` has coefficients of its own. They change
            linearly between the nodes, and are constant beyond the first and the last. Without
            nodes they vary as the basis of `by` does: two lines give $x_1 x_2$, and a
            `Categorical` gives a curve for each level.
        ridge: how strongly that variation is penalised; by default the model's ridge for
            `covariate`.

    >>> Product(1, by=0, nodes=[8, 2])
    Product(covariate=1, by=0, nodes=(2.0, 8.0), ridge=None)
    """

    covariate: int
    by: int
    nodes: Sequence[float] | None = None
    ridge: float | None = None

    def __post_init__(self) -> None:
        for name in ("covariate", "by"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least=0))
        if self.covariate == self.by:
            raise InputError(
                f"A product needs two covariates, but both are column {self.by}. To bend the "
                "curve in one covariate, give its basis knots or a higher degree."
            )
        if self.nodes is not None:
            object.__setattr__(self, "nodes", checked_knots(self.nodes, "nodes"))
            if len(self.nodes) < 2:
                raise InputError(
                    f"nodes must hold two values or more, not {self.nodes}. Leave them out for a "
                    f"product with the basis of column {self.by}."
                )
        if self.ridge is not None:
            object.__setattr__(self, "ridge", checked_strength(self.ridge))

    def factor(self, by: Axis) -> Axis:
        """The functions of `by` that multiply the features of `covariate`."""
        if self.nodes is None:
            return by
        if by.levels is not None:
            raise InputError(
                f"Column {self.by} is categorical, so a product cannot have nodes along it. Leave "
                "them out, and each level gets its own coefficients."
            )
        hats = Hats((np.array(self.nodes) - by.centre) / by.scale)
        term: Any = Gapped(hats) if isinstance(by.term, Gapped) else hats
        return by._replace(term=term, to_beta=None)


def interactions(products: Sequence[Product], axes: Sequence[Axis]) -> tuple[Interaction, ...]:
    """The products as the kernels take them.

    Which hat functions the main features lack is decided from the knots and nodes alone, and never
    from the data.
    """
    terms = tuple(axis.term for axis in axes)
    done: list[Interaction] = []
    for product in products:
        factor = product.factor(axes[product.by]).term
        so_far = Design(terms, None, tuple(done))
        term_at, added_at, _ = so_far.places()
        main = np.eye([*term_at, *added_at][-1].stop)
        own = main[:, term_at[product.by]]
        if product.nodes is None:
            lacking, from_main = np.zeros((factor.size, 0)), own
        else:
            earlier = [(p, main[:, at]) for p, at in zip(done, added_at, strict=True)]
            earlier = [pair for pair in earlier if pair[0].by == product.by and pair[1].size]
            lacking, from_main = _completed(factor, terms[product.by], main[:, :1], own, earlier)
        done.append(Interaction(product.covariate, product.by, factor, lacking, from_main))
    size = len(done[-1].from_main) if done else 0
    return tuple(
        replace(p, from_main=np.pad(p.from_main, ((0, size - len(p.from_main)), (0, 0))))
        for p in done
    )


def _completed(
    hats: Term | Hats,
    term: Term,
    constant: Floats,
    own: Floats,
    earlier: list[tuple[Interaction, Floats]],
) -> tuple[Floats, Floats]:
    """The hats that the main features lack, and all the hats in terms of the two together.

    `constant`, `own` and the second of each `earlier` pair pick columns of the main features.
    Broken lines are equal if they agree at every kink, and once beyond each end.
    """
    gaps, inner = isinstance(term, Gapped), _inner(term)
    broken_line = isinstance(inner, Piecewise) and inner.degree == 1
    kinks = [_inner(hats).nodes, *(_inner(product.factor).nodes for product, _ in earlier)]
    x = np.unique(np.concatenate([*kinks, inner.knots if broken_line else []]))
    x = np.r_[x[0] - np.ptp(x), x, x[-1] + np.ptp(x), [np.nan] * gaps]

    known = [(np.ones((len(x), 1)), constant)]
    if broken_line:
        known.append((term.features(x), own))
    elif gaps:
        known.append((np.isnan(x)[:, None], own[:, -1:]))
    known += [(product.added(product.factor.features(x)), at) for product, at in earlier]
    values, columns = (np.hstack(parts) for parts in zip(*known, strict=True))

    wanted, lacking = hats.features(x), []
    for index, hat in enumerate(wanted.T):
        if np.abs(values @ _solved(values, hat[:, None])[:, 0] - hat).max() > _ROUNDING:
            lacking.append(index)
            values = np.c_[values, hat]
    weights, count = _solved(values, wanted), columns.shape[1]
    return np.eye(hats.size)[:, lacking], np.vstack([columns @ weights[:count], weights[count:]])


def _inner(term: Any) -> Any:
    return term.inner if isinstance(term, Gapped) else term


def _solved(values: Floats, wanted: Floats) -> Floats:
    norms = np.linalg.norm(values, axis=0)
    return np.linalg.lstsq(values / norms, wanted)[0] / norms[:, None]
