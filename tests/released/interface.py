"""The names that the manual of release 0.1.0 documents, and a plain description of each."""

import contextlib
import dataclasses
import enum
import inspect
import io
import pkgutil
import re
import typing
from importlib import import_module
from unittest import mock

# What users call: its arguments, their order and their defaults are promised.
CALLED = {
    "cpme": """Basis Bernstein BSpline Legendre Spline Data Model check fit fit_knots p_values
        predict Data.replace Data.log10 Fit.mean Fit.scatter Fit.residuals Fit.region
        PredictionSets.contains PredictionSets.interval_score PredictionSets.transform
        PredictionSets.to_frame""",
    "cpme.baselines": "ignore_errors",
    "cpme.conformal": "accepts replicated_p_values predict p_values",
    "cpme.exoplanets": """load_catalog predict_masses read_targets semi_amplitude Catalog.summary
        Catalog.to_data MassPredictions.to_frame MassPredictions.summary MassPredictions.plot""",
    "cpme.kernels": """Points.of Design.spline Settings fit score refit_scores leverage_scores
        p_value locate""",
    "cpme.plots": """plot_band plot_calibration plot_coverage plot_data plot_prediction
        plot_residuals plot_sets save""",
    "cpme.sklearn": """ConformalRegressor ConformalRegressor.fit ConformalRegressor.predict
        ConformalRegressor.fit_conformalize ConformalRegressor.predict_interval
        ConformalRegressor.predict_sets""",
    "cpme.studies": """PValues Sample Scenario Sets Simulator Study gaussian_plug_in grid load
        read_study run Simulator.__call__ Results.coverage Results.set_quality""",
    "cpme.studies.command": "add_run_options exit_status finish launch main",
    "cpme.tables": """read_table write_csv Table.numbers Table.text Table.has Table.name
        Table.unit""",
    "cpme.variables": "Variable",
}

# What users read or catch: only its presence is promised.
READ = {
    "cpme": "InputError CpmeWarning __version__ Data.__getitem__ Data.__len__",
    "cpme:Fit": "beta status converged iterations model",
    "cpme:PredictionSets": "estimate region lower upper width pieces notes confidence model",
    "cpme:CheckReport": """passed coverage score_ratio score_ratio_error table calibration points
        verdict""",
    "cpme.exoplanets": "KNOTS Targets",
    "cpme.exoplanets:Catalog": "names radius radius_err mass mass_err removed rejected",
    "cpme.exoplanets:MassPredictions": "names radius mass mass_lower mass_upper k k_lower k_upper",
    "cpme.kernels:Latent": "x",
    "cpme.kernels:Points": "keep",
    "cpme.kernels:Scores": "signed region status",
    "cpme.kernels:Solution": "beta iterations status",
    "cpme.kernels:Status": "CONVERGED MAX_ITER FAILED",
    "cpme.plots": "PALETTE",
    "cpme.studies:Results": "p_values sets",
    "cpme.tables:Table": "frame rows filtered __len__ __getitem__",
}

PROGRAMS = (
    "cpme.studies.command",
    "experiments.mass_defaults",
    "experiments.mass_radius",
    "experiments.scaling_relations",
    "experiments.simulation",
)


def called():
    return [f"{module}:{name}" for module, names in CALLED.items() for name in names.split()]


def has(owner, path):
    """Whether a module or a class has an attribute, or declares it as a field."""
    *parents, name = path.split(".")
    owner = pkgutil.resolve_name(owner)
    for parent in parents:
        owner = getattr(owner, parent)
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    return hasattr(owner, name) or name in {field.name for field in fields}


def plain(value):
    """A default as JSON holds it."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def arguments(name):
    """The kind and any default of each argument, in order."""
    described = {}
    for parameter in inspect.signature(pkgutil.resolve_name(name)).parameters.values():
        described[parameter.name] = {"kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            described[parameter.name]["default"] = plain(parameter.default)
    return described


def commands():
    """For each command of `cpme`, its positional arguments and every spelling of a flag."""
    import typer

    from cpme.cli.app import app

    group = typer.main.get_command(app)
    return {name: _parameters(command) for name, command in {"": group, **group.commands}.items()}


def _parameters(command):
    positional, flags = [], {}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            positional.append({"required": parameter.required})
            continue
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            flags[spelling] = {
                "required": parameter.required,
                "takes_value": not parameter.is_flag,
                "repeats": parameter.multiple,
                "default": None if parameter.required else plain(parameter.default),
                "choices": _choices(parameter),
            }
    return {"positional": positional, "flags": flags}


def _choices(parameter):
    if not hasattr(parameter, "type_descriptor"):  # Typer when it was built on Click
        return [plain(choice) for choice in getattr(parameter.type, "choices", ())]
    kind = parameter.type_descriptor.annotation
    if isinstance(kind, enum.EnumType):
        return [choice.value for choice in kind]
    return list(typing.get_args(kind)) if typing.get_origin(kind) is typing.Literal else []


def program_flags(module):
    """The flags in the help of `python -m module`."""
    with (
        mock.patch("sys.argv", [module, "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
    ):
        import_module(module).main()
    return sorted(set(re.findall(r"^\W*(--[a-z-]+)", text.getvalue(), re.MULTILINE)))
