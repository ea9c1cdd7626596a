"""Plan a power system and its gas network together, under uncertain wind.

What this module exports, and the command line, are the public interface. Everything else may change.
"""

import logging

from stochcgen.cli import startup  # noqa: F401 (first, as the imports below take a while)

# isort: split
from stochcgen.base.errors import InputError, SolveError, StochcgenError
from stochcgen.base.version import __version__
from stochcgen.case.case import Case
from stochcgen.case.load import load_case
from stochcgen.coupling.rules.caps import CapRule, Delivery, Feedback, GroupCap, UnitCap
from stochcgen.report.page import report
from stochcgen.results.comparison import Comparison
from stochcgen.results.contingencies import Contingencies
from stochcgen.results.experiment import Experiment
from stochcgen.results.outlook import Outlook
from stochcgen.results.result import Result, load_result
from stochcgen.results.sweep import Sweep
from stochcgen.run.api import solve, worker_pool
from stochcgen.run.export import export
from stochcgen.run.models import extensive_form, scenario_creator, scenario_tree
from stochcgen.run.replay import replay
from stochcgen.scenarios.error_model import ErrorModel
from stochcgen.scenarios.generate import generate_scenarios, reduce_scenarios
from stochcgen.study.compare import compare
from stochcgen.study.contingencies import contingencies
from stochcgen.study.evaluate import evaluate
from stochcgen.study.experiment import experiment
from stochcgen.study.simulate import simulate
from stochcgen.study.sweep import sweep
from stochcgen.verify.verdict import Verdict, verify

__all__ = [
    "CapRule",
    "Case",
    "Comparison",
    "Contingencies",
    "Delivery",
    "ErrorModel",
    "Experiment",
    "Feedback",
    "GroupCap",
    "InputError",
    "Outlook",
    "Result",
    "SolveError",
    "StochcgenError",
    "Sweep",
    "UnitCap",
    "Verdict",
    "__version__",
    "compare",
    "contingencies",
    "evaluate",
    "experiment",
    "export",
    "extensive_form",
    "generate_scenarios",
    "load_case",
    "load_result",
    "reduce_scenarios",
    "replay",
    "report",
    "scenario_creator",
    "scenario_tree",
    "simulate",
    "solve",
    "sweep",
    "verify",
    "worker_pool",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
