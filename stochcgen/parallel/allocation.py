"""How many cores this process may use, which on a shared node is not how many the node has.

`joblib.cpu_count` reads neither Slurm's variables nor the quota of a control group below the root, such as a job's.
"""

import math
import os
import re
from pathlib import Path


def allocated_cores(root: Path = Path("/")) -> int:
    """The least of the CPU affinity, Slurm's allocation on this node and the cgroup quota."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK", "SLURM_JOB_CPUS_PER_NODE"):
        if match := re.match(r"\d+", os.environ.get(name, "")):
            limits.append(int(match[0]))
    return max(1, min(limits + _cgroup_quotas(root)))


def _cgroup_quotas(root: Path) -> list[int]:
    """The quotas of this process's control groups and their parents, in version 1 or 2."""
    mount = root / "sys/fs/cgroup"
    groups = {Path()}
    for line in _read(root / "proc/self/cgroup").splitlines():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        groups |= {group, *group.parents}
    quotas = []
    for group in groups:
        old = mount / "cpu" / group
        for text in (
            _read(mount / group / "cpu.max"),
            f"{_read(old / 'cpu.cfs_quota_us')} {_read(old / 'cpu.cfs_period_us')}",
        ):
            if match := re.fullmatch(r"(\d+)\s+([1-9]\d*)", text):
                quotas.append(math.ceil(int(match[1]) / int(match[2])))
    return quotas


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
