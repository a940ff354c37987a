"""A model as a study file writes it."""

import dataclasses
from typing import Any

import cpme
from cpme.errors import InputError
from cpme.studies import checks

SHAPE = ("knots", "degree", "bounds", "levels", "gaps")
_BASES = {
    "spline": "Spline",
    "bspline": "BSpline",
    "bernstein": "Bernstein",
    "legendre": "Legendre",
    "categorical": "Categorical",
}
_KINDS = {"model": "Model", "auto": "Auto", "mixture": "Mixture", "learner": "Learner"}


def keys() -> tuple[str, ...]:
    """The keys that describe a model: its kind, the fields of each, and the shape of a basis."""
    fields = [name for kind in _KINDS.values() for name in _fields(getattr(cpme, kind))]
    return ("kind", *fields, *SHAPE)


def model_from(shared: dict[str, Any], own: dict[str, Any]) -> Any:
    """The model of a measure, whose `own` keys override the `shared` ones of the same kind."""
    usual = checks.choice("kind", shared.get("kind", "model"), _KINDS)
    name = checks.choice("kind", own.get("kind", usual), _KINDS)
    shared, own = ({k: v for k, v in keys.items() if k != "kind"} for keys in (shared, own))
    shared, kind = shared if name == usual else {}, getattr(cpme, _KINDS[name])
    takes = _fields(kind) + (SHAPE if name == "model" else ())
    if stray := (shared | own).keys() - set(takes):
        raise InputError(f'kind = "{name}" takes no {min(stray)}. Remove it, or change the kind.')
    if name == "model":
        return _with_basis(shared, own)
    given = shared | own
    if name == "learner":
        given["estimator"] = _built("estimator", given.get("estimator"))
    return kind(**given)


def _with_basis(shared: dict[str, Any], own: dict[str, Any]) -> cpme.Model:
    if "basis" in own and not _takes(own["basis"], shared.keys() & SHAPE):
        shared = {key: value for key, value in shared.items() if key not in SHAPE}
    settings = shared | own
    given = {key: value for key, value in settings.items() if key not in SHAPE}
    given["basis"] = _basis({k: v for k, v in settings.items() if k in ("basis", *SHAPE)})
    if "score" in given:
        named = isinstance(given["score"], str) and ":" not in given["score"]
        given["score"] = given["score"] if named else _built("score", given["score"])
    if "products" in given:
        listed = given["products"] if isinstance(given["products"], list) else [given["products"]]
        given["products"] = [_product(entry) for entry in listed]
    return cpme.Model(**given)


def _takes(name: Any, shape: set[str]) -> bool:
    """Whether the basis of this name has these keys; a polynomial has no knots, say."""
    known = isinstance(name, str) and name in _BASES
    return known and shape <= {*_fields(getattr(cpme, _BASES[name])), "gaps"}


def _basis(entry: Any) -> Any:
    entry = entry if isinstance(entry, dict) else {"basis": entry}
    entry = checks.table("basis", entry, ("basis", *SHAPE))
    name, gaps = entry.pop("basis", "spline"), checks.flag("gaps", entry.pop("gaps", False))
    if isinstance(name, list | dict):
        if entry or gaps:
            raise InputError(
                "With a list of bases, give each its own shape, as in "
                'basis = [{basis = "spline", knots = [10]}, {basis = "spline", gaps = true}].'
            )
        return [_basis(part) for part in name] if isinstance(name, list) else _basis(name)
    if isinstance(name, str) and ":" in name:
        if entry:
            raise InputError(f"The basis {name} takes no {min(entry)}: define it in its module.")
        basis = checks.imported(name)
        basis = cpme.Basis(basis) if callable(basis) else basis
    else:
        kind = getattr(cpme, _BASES[checks.choice("basis", name, _BASES)])
        takes = _fields(kind)
        if (
            "degree" in takes
            and "knots" not in takes
            and ("knots" in entry or "degree" not in entry)
        ):
            raise InputError(f"The basis {name} takes a degree and no knots.")
        basis = kind(**checks.table(name, entry, takes))
    return cpme.WithGaps(basis) if gaps else basis


def _built(key: str, entry: Any) -> Any:
    """From "module:name" of an object or its class, or a table of that and its arguments."""
    arguments = dict(entry) if isinstance(entry, dict) else {"class": entry}
    name = arguments.pop("class", None)
    if not (isinstance(name, str) and ":" in name):
        raise InputError(
            f'Write the {key} as "module:name", or with arguments {{class = "module:Name", ...}}.'
        )
    found = checks.imported(name)
    try:
        return found(**arguments) if isinstance(found, type) or arguments else found
    except TypeError as error:
        raise InputError(f"Cannot make the {key} {name}: {error}.") from None


def _product(entry: Any) -> cpme.Product:
    entry = checks.table("products", entry, _fields(cpme.Product))
    if not {"covariate", "by"} <= entry.keys():
        raise InputError("Write each product as {covariate = 1, by = 0}, with columns from 0.")
    return cpme.Product(**entry)


def _fields(kind: Any) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind) if field.init)
