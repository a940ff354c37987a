"""From a `Model` and its training x to the kernels' `Design`, and from coefficients back."""

from collections.abc import Hashable, Sequence

import numpy as np

from cpme import caps
from cpme._util.wording import either, spell
from cpme.bases import Basis, Categorical, WithGaps, plain
from cpme.bases.axis import Axis, require_points_around
from cpme.bases.gaps import gapped
from cpme.bases.products import interactions
from cpme.data import Data, Floats, refuse_rows
from cpme.errors import InputError
from cpme.kernels.design import Design, Roles
from cpme.kernels.ridge import Ridge
from cpme.kernels.terms import Gapped
from cpme.model import Model, bases_for, ridges_for, takes_ridge

# The least ridge on what the fitted rows may say nothing of: a level, a gap, the stretch beyond a
# node. It keeps the fit defined, with a huge variance there, and moves it by a millionth elsewhere.
LEAST_RIDGE = 1e-6
_SMALLEST_SINGULAR_VALUE = 1e-10
_SMALLEST_EIGENVALUE = 1e-13


def axes_for(model: Model, train: Data, strict: bool) -> tuple[Axis, ...]:
    """Each covariate's basis, made ready for its training values."""
    x, axes = train.covariates, []
    bases, ridges = bases_for(model, x.shape[1]), ridges_for(model, x.shape[1])
    for j, (given, ridge) in enumerate(zip(bases, ridges, strict=True)):
        basis, values = plain(given), x[~np.isnan(x[:, j]), j]
        _require_declared(train, j, isinstance(given, WithGaps), isinstance(basis, Categorical))
        if isinstance(basis.knots, str):
            raise InputError('Learn the knots first: knots="auto" cannot be used here.')
        if not len(values):
            raise InputError(f"Column {j} of x is missing in every training row. Leave it out.")
        if strict and not ridge and not isinstance(basis, Basis):
            require_points_around(tuple(basis.knots), values)
        if isinstance(basis, Categorical):
            axis = basis.axis(values, _labels(train, j))
        else:
            axis = basis.axis(values)
        axes.append(gapped(axis) if isinstance(given, WithGaps) else axis)
    return tuple(axes)


def coordinates(axes: Sequence[Axis], data: Data) -> Floats:
    """x as the terms take it: shifted and scaled, or as a place among the levels."""
    if data.covariates.shape[1] != len(axes):
        raise InputError(
            f"x has {data.covariates.shape[1]} column(s) but the training data has "
            f"{len(axes)}. Give it the shape (n, {len(axes)})."
        )
    x = (data.covariates - [a.centre for a in axes]) / [a.scale for a in axes]
    for j, axis in enumerate(axes):
        _require_declared(data, j, isinstance(axis.term, Gapped), axis.levels is not None)
        if axis.levels is not None:
            x[:, j] = _places(axis, x[:, j], _labels(data, j), j)
    return x


def _labels(data: Data, j: int) -> Sequence[Hashable] | None:
    return data.levels[j] if data.levels else None


def _require_declared(data: Data, j: int, gaps: bool, categorical: bool) -> None:
    if not gaps:
        refuse_rows(
            np.isnan(data.covariates[:, j]),
            f"Column {j} of x is NaN",
            "Wrap that column's basis in cpme.WithGaps(...), which gives such rows a level of "
            "their own, or leave the column out.",
        )
    if not categorical and (labels := _labels(data, j)):
        raise InputError(
            f"Column {j} of x holds labels, such as {labels[0]!r}, but its basis takes real "
            "numbers. Give it cpme.Categorical(), or convert the column."
        )


def _places(axis: Axis, codes: Floats, labels: Sequence[Hashable] | None, j: int) -> Floats:
    """The place of each value among the levels; one past them for any other, if that may be."""
    assert axis.levels is not None
    present = ~np.isnan(codes)
    distinct, which = np.unique(codes[present], return_inverse=True)
    values = [code if labels is None else labels[int(code)] for code in distinct.tolist()]
    places = np.full(len(codes), np.nan)
    places[present] = np.array([_place(value, axis.levels) for value in values], float)[which]
    term = axis.term.inner if isinstance(axis.term, Gapped) else axis.term
    if (unknown := places > term.size).any():
        first = values[which[unknown[present]][0]]
        refuse_rows(
            unknown,
            f"Column {j} of x has a level that Categorical does not list, such as {first!r},",
            "Add it to `levels`, or leave `levels` out.",
        )
    return places


def _place(value: Hashable, levels: tuple[Hashable, ...]) -> int:
    """One table may have read as the number 2 what another has as the label "2"."""
    if value in levels:
        return levels.index(value)
    for place, level in enumerate(levels):
        one_is_text = isinstance(level, str) != isinstance(value, str)
        if one_is_text and (str(level) == str(value) or _number(level) == _number(value)):
            return place
    return len(levels)


def _number(label: Hashable) -> float:
    try:
        return float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def unmixed_design(model: Model, axes: Sequence[Axis]) -> Design:
    """The design before `conditioned` gives it `mix` and its ridge."""
    sizes = [axis.term.size for axis in axes]
    sizes += [sizes[p.covariate] * p.factor(axes[p.by]).term.size for p in model.products]
    caps.check("features", 1 + sum(sizes))
    terms = tuple(axis.term for axis in axes)
    roles = Roles(
        *(None if some is None else tuple(some) for some in (model.scatter, model.regions))
    )
    return Design(terms, None, interactions(model.products, axes), None, roles)


def strengths(model: Model, axes: Sequence[Axis]) -> tuple[Floats, Floats, Floats]:
    """The ridge on each term, on what each product adds to the terms, and on each product."""
    asked = np.array(ridges_for(model, len(axes)))
    open_ended = [axis.levels is not None or isinstance(axis.term, Gapped) for axis in axes]
    least = LEAST_RIDGE * np.array(open_ended)
    added = [0 if p.nodes is None else max(asked[p.by], LEAST_RIDGE) for p in model.products]
    products = [
        max(asked[p.covariate] if p.ridge is None else p.ridge, least[p.covariate], least[p.by])
        for p in model.products
    ]
    return np.maximum(asked, least), np.array(added, float), np.array(products, float)


def conditioned(
    design: Design, ridges: tuple[Floats, Floats, Floats], features: Floats
) -> tuple[Design, bool]:
    """Complete the design from its unmixed training features; and whether they determine it."""
    term_at, added_at, _ = design.places()
    adds = np.array([at.stop > at.start for at in added_at], bool)
    if not (ridges[0].any() or (ridges[1] * adds).any() or ridges[2].any()):
        mix, determined = whitening(features)
        return design._replace(mix=mix), determined

    main, identity = [*term_at, *added_at][-1].stop, np.eye(features.shape[1])
    shift = np.r_[0, features[:, 1:].mean(axis=0)]
    centred, ridge = features - shift, Ridge(*ridges, identity[:, :main], shift[:main])
    penalty = design._replace(mix=identity, ridge=ridge).penalty(centred.T @ centred)
    mix, determined = whitening(features, penalty)
    unmix = np.linalg.inv(mix)
    unmix -= unmix[:, :1] * shift
    return design._replace(mix=mix, ridge=ridge._replace(unmix=unmix[:, :main])), determined


def whitening(features: Floats, penalty: Floats | None = None) -> tuple[Floats, bool]:
    """A matrix that makes the columns orthonormal, and whether they were independent.

    A penalty counts as further rows.
    """
    n, p = features.shape
    if penalty is not None:
        features = np.vstack([features, _root(penalty)])
    norms = np.linalg.norm(features, axis=0)
    norms[norms == 0] = 1
    triangle = np.zeros((p, p))
    triangle[: min(len(features), p)] = np.linalg.qr(features / norms, mode="r")
    _, singular, rotation = np.linalg.svd(triangle)
    usable = singular > _SMALLEST_SINGULAR_VALUE * singular[0]
    return rotation.T / np.where(usable, singular, 1) / norms[:, None] * n**0.5, bool(usable.all())


def _root(penalty: Floats) -> Floats:
    """Rows whose sum of squares and products is `penalty`, less what is only rounding."""
    scale = np.sqrt(np.abs(np.diag(penalty)))
    divisor = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(penalty / divisor / divisor[:, None])
    kept = values > _SMALLEST_EIGENVALUE * values[-1]
    return np.sqrt(values[kept, None]) * vectors.T[kept] * scale


def own_coefficients(
    design: Design, axes: Sequence[Axis], factors: Sequence[Axis], unmixed: Floats
) -> Floats:
    """Coefficients of the unmixed features, rewritten for the features as the bases define them."""
    term_at, added_at, product_at = design.places()
    main, products = unmixed[: [*term_at, *added_at][-1].stop].copy(), []
    for product, factor, at in zip(design.products, factors, product_at, strict=True):
        a, b = axes[product.covariate].own_features(), factor.own_features()
        both = unmixed[at].reshape(a.shape[1], b.shape[1])
        products.append((a[1:] @ both @ b[1:].T).ravel())
        # The constants in the two sides' features leave functions of one covariate over.
        main[term_at[product.covariate]] += both @ b[0]
        main += product.from_main @ (a[0] @ both)
        main[0] -= a[0] @ both @ b[0]
    terms = [axis.own_features() @ main[at] for axis, at in zip(axes, term_at, strict=True)]
    intercept = main[0] + sum(term[0] for term in terms)
    added = [main[at] for at in added_at]
    return np.concatenate([[intercept], *(term[1:] for term in terms), *products, *added])


def undetermined(model: Model, x: Floats, parameters: int) -> str:
    """Why the training points cannot determine the model, and the cure."""
    start = f"The training points cannot determine the model's {parameters} parameters: "
    ridged = all(ridges_for(model, x.shape[1]))
    ridge = "" if ridged or not takes_ridge(model) else f" A ridge may also do: {spell(ridge=1)}."
    if len(x) < parameters and not ridged:
        cure = "Add points, or use fewer knots or a lower degree."
        return start + f"there are only {len(x)}. {cure}{ridge}"
    for j, basis in enumerate(bases_for(model, x.shape[1])):
        if np.nanmin(x[:, j]) == np.nanmax(x[:, j]) and not isinstance(plain(basis), Categorical):
            which = "x" if x.shape[1] == 1 else f"column {j} of x"
            constant = either("Spline(degree=0)", "--degree 0")
            return start + f"{which} is the same in every row. Leave it out, or use {constant}."
    products = " A product needs points at each of its nodes; use fewer." * bool(model.products)
    return start + (
        f"at their {len(np.unique(x, axis=0))} distinct x, one feature is a combination of the "
        "others. Remove a knot between sparse regions, lower the degree, or leave out a "
        f"duplicated covariate or a constant feature (the intercept is added for you).{products}"
        f"{ridge}"
    )
