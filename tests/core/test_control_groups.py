"""Containers and batch jobs, as folders laid out like those of the kernel."""

import pytest

from helpers import python
from ranktwo._base import control_groups, machine

MB = 10**6
VERSION_2 = "0::/job/step\n"
VERSION_1 = "5:memory:/job/step\n3:cpuacct,cpu:/job/step\n2:cpuset:/\n0::/\n"


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")

    monkeypatch.setattr(control_groups, "MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(control_groups, "MOUNT", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64))
    return lay_out


def quota_1(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 50000}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        ("", {}, 64),
        (VERSION_2, {"job/step/cpu.max": "max 100000\n"}, 64),
        (VERSION_2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "250000 100000"}, 3),
        (VERSION_2, {"cpu.max": "10000 100000"}, 1),
        (VERSION_2, {"cpu.max": "12800000 100000"}, 64),
        (VERSION_1, quota_1("cpu/job/step", -1), 64),
        (VERSION_1, quota_1("cpu", 200000), 4),
        (VERSION_1, quota_1("cpuacct,cpu/job", 100000), 2),
    ],
)
def test_cores_keep_to_the_quota(groups, memberships, files, cores):
    groups(memberships, files)
    assert machine.cores() == cores


@pytest.mark.parametrize(("chosen", "threads"), [("", 1), ("3", 3)])
@pytest.mark.slow
def test_the_kernels_keep_to_the_quota_unless_told_otherwise(chosen, threads):
    code = """
import os, ranktwo as rt
from ranktwo._base import control_groups
os.sched_getaffinity, control_groups.cpu_quota = lambda process: range(64), lambda: 1
print(rt.info()["threads"])
"""
    assert python(code, OMP_NUM_THREADS=chosen).stdout == f"{threads}\n"


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (
            VERSION_2,
            {
                "job/step/memory.max": "max\n",
                "job/memory.max": 900 * MB,
                "job/memory.current": 850 * MB,
                "job/memory.stat": f"file {80 * MB}\nshmem {30 * MB}\n"
                f"active_file {20 * MB}\ninactive_file {30 * MB}\n",
            },
        ),
        (VERSION_2, {"memory.max": 900 * MB, "memory.high": 500 * MB, "memory.current": 400 * MB}),
        (
            VERSION_1,
            {
                "memory/job/step/memory.limit_in_bytes": 9223372036854771712,
                "memory/job/memory.limit_in_bytes": 900 * MB,
                "memory/job/memory.usage_in_bytes": 850 * MB,
                "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MB}\n",
            },
        ),
    ],
)
def test_other_processes_memory_counts_but_the_file_cache_does_not(groups, memberships, files):
    groups(memberships, files)
    assert machine.available_memory() == 100 * MB
