"""What the folders of a result and of every study have in common."""

from pathlib import Path
from typing import Any


class Folder:
    """Its charts are those of its report. The report reads results, so it is imported only when one is asked for."""

    folder: Path

    @property
    def chart_names(self) -> list[str]:
        """The names that `figure` takes."""
        from stochcgen.report.catalogue import chart_names

        return chart_names(self)

    def figure(self, name: str, scenario: str | None = None) -> Any:
        """A chart of the report as a Plotly figure, such as `result.figure("dispatch", scenario="calm")`."""
        from stochcgen.report.catalogue import plotly_figure

        return plotly_figure(self, name, scenario)
