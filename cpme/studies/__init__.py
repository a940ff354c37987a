"""Simulation studies: a simulator, and a runner that goes from a laptop to a cluster."""

from cpme.studies.measures import PValues, Sets
from cpme.studies.plug_in import gaussian_plug_in
from cpme.studies.results import Results, load
from cpme.studies.runner import run
from cpme.studies.sample import Sample
from cpme.studies.scenarios import Scenario, grid
from cpme.studies.simulator import Simulator
from cpme.studies.study import Study
from cpme.studies.study_file import read_study

__all__ = [
    "PValues",
    "Results",
    "Sample",
    "Scenario",
    "Sets",
    "Simulator",
    "Study",
    "gaussian_plug_in",
    "grid",
    "load",
    "read_study",
    "run",
]
