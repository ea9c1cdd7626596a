"""The run's trace as a chart: who was busy with what, and when."""

from typing import Any

from stochcgen.base.files import read_json
from stochcgen.report.charts import Chart, axes, numbers
from stochcgen.report.view import View, plain
from stochcgen.results.layout import TRACE

_BARS = 4000


def timeline(view: View) -> Chart:
    events = read_json(view.result.folder / TRACE)["traceEvents"]
    by_name: dict[str, list[Any]] = {}
    for event in sorted(events, key=lambda event: -event["dur"])[:_BARS]:
        by_name.setdefault(event["name"].replace("_", " ") if event["pid"] else "driver", []).append(event)
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": plain(name),
            "base": numbers([event["ts"] / 1e6 for event in some], 3),
            "x": numbers([event["dur"] / 1e6 for event in some], 3),
            "y": [f"actor {event['pid']}" if event["pid"] else "driver" for event in some],
        }
        for name, some in by_name.items()
    ]
    lanes = sorted({event["pid"] for event in events})
    layout = axes("seconds", "", barmode="overlay", height=min(900, 180 + 24 * len(lanes)))
    layout["yaxis"] = {"categoryarray": [f"actor {lane}" if lane else "driver" for lane in reversed(lanes)]}
    summary = view.result.summary
    caption = (
        f"{summary['work_seconds']:,.1f} s of work. On unlimited cores the run is projected to take "
        f"{summary['critical_path_seconds']:,.1f} s."
        + f" The {_BARS:,} longest events are shown."
        * (len(events) > _BARS)
    )
    return Chart("Timeline", caption, traces, layout, wide=True)
