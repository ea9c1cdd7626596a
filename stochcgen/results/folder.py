"""What the folders of a result and of every study have in common."""

import os
from pathlib import Path
from typing import Any

from stochcgen.base.errors import InputError, Problem


class Folder:
    """Its charts are those of its report. The report reads results, so it is imported only when one is asked for."""

    folder: Path

    def _open(self, folder: str | os.PathLike[str], owner: object, kind: str, finished: str, begun: str = "") -> None:
        """Refuse a folder without the file that a `finished` run leaves. One with the entry `begun` can be resumed."""
        self.folder = Path(folder).absolute()
        self._owner = owner  # a temporary folder, which lives as long as this does
        if (self.folder / finished).is_file():
            return
        message = f"is not {kind}: it has no {finished}"
        if begun and (self.folder / begun).exists():
            message += "; its run was cut short, and --resume goes on with it"
        raise InputError(Problem(message, str(folder)))

    @property
    def chart_names(self) -> list[str]:
        """The names that `figure` takes."""
        from stochcgen.report.catalogue import chart_names

        return chart_names(self)

    def figure(self, name: str, scenario: str | None = None) -> Any:
        """A chart of the report as a Plotly figure, such as `result.figure("dispatch", scenario="calm")`."""
        from stochcgen.report.catalogue import plotly_figure

        return plotly_figure(self, name, scenario)
