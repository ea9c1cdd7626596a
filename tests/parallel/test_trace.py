import json

import pytest

from stochcgen.parallel.replay import replay_seconds
from stochcgen.parallel.trace import critical_path_seconds, end_to_end, work_seconds


def fan(tasks, handover_s):
    """A second of the driver, tasks of two seconds each, and another second of the driver."""

    def event(number, kind, seconds, after):
        more = {"handover_s": handover_s} if kind == "task" else {}
        return {"cat": kind, "ts": 0, "dur": seconds * 1e6, "args": {"id": number, "after": after, **more}}

    middle = [event(k, "task", 2, [0]) for k in range(1, tasks + 1)]
    return [event(0, "driver", 1, []), *middle, event(tasks + 1, "driver", 1, list(range(1, tasks + 1)))]


def test_the_replay_is_arithmetic():
    assert [replay_seconds(fan(6, 0), cores) for cores in (1, 2, 4, 99)] == [14, 8, 6, 4]
    assert replay_seconds(fan(100, 0.1), 1000) == pytest.approx(1 + 100 * 0.1 + 2 + 1)
    assert (work_seconds(fan(6, 0.5)), critical_path_seconds(end_to_end([fan(6, 0), fan(2, 0)]))) == (17, 8)


def test_the_replay_puts_first_what_the_pool_does():
    events = fan(5, 0)
    events[-1] |= {"dur": 4e6, "args": {"id": 6, "after": [5]}}  # the driver waits for the last task alone
    assert replay_seconds(events, 2) == 1 + 6 + 4
    events[5]["args"]["priority"] = 1
    assert replay_seconds(events, 2) == 1 + 8


def test_a_run_has_a_trace_that_its_summary_agrees_with(tiny_result):
    events = json.loads((tiny_result.folder / "trace.json").read_text())["traceEvents"]
    ends = {event["args"]["id"]: event["ts"] + event["dur"] for event in events}
    assert {event["ph"] for event in events} == {"X"}
    assert {"set-up", "outer loop", "writing"} <= {event["name"] for event in events}
    assert all(ends[k] <= event["ts"] + 1000 for event in events for k in event["args"]["after"])
    summary = tiny_result.summary
    assert 0 < summary["critical_path_seconds"] <= min(summary["work_seconds"], summary["seconds"]) + 0.01
