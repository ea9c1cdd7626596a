"""The rules for a study's output folder. Nothing in it changes until every refusal has had its turn."""

from pathlib import Path

from stochcgen.base.errors import InputError, Problem
from stochcgen.base.files import require_free
from stochcgen.results.migrations import has_earlier_defaults


def require_usable(folder: Path, study: str, holds_one: bool, resume: bool, overwrite: bool) -> None:
    """The folder must be free, unless it `holds_one` of this study that is to be resumed or overwritten."""
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    if not (holds_one and (resume or overwrite)):
        require_free(folder, f"choose another folder, or give --resume or --overwrite if it holds {study}")


def cannot_resume(folder: Path, reason: str) -> InputError:
    return InputError(Problem(f"cannot be resumed: {reason}. Use another folder, or --overwrite", str(folder)))


def why_draws_differ(folder: Path, usual_reason: str) -> str:
    """Why the draws of the study in this folder are not those that it was to be resumed with."""
    if has_earlier_defaults(folder):
        return "an earlier release began it, and drew its scenarios in another way"
    return usual_reason
