"""The limits that Linux's control groups, version 1 or 2, put on a container or a batch job.

Every group from this process's own up to the root may set a limit, and the tightest one holds.
"""

import math
from pathlib import Path

MEMBERSHIPS = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


def cpu_quota() -> int | None:
    """The cores' worth of processor time that is allowed, rounded up; None without a quota."""
    quotas = []
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(words) == 2 and all(word.isdigit() for word in words):  # not "max" or -1
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)


def free_memory(own_bytes: int) -> int | None:
    """Bytes left under the limits, which all processes of a group share; None without a limit.

    For a group that does not report its use, this process's `own_bytes` is taken instead.
    """
    free = []
    for folder in _folders("memory"):
        # Above memory.high a process is not killed, but slowed almost to a halt.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (limit := _number(folder / name)) is not None:
                free.append(limit - (_used_memory(folder) or own_bytes))
    return min(free, default=None)


def _used_memory(folder: Path) -> int:
    """The bytes that a group uses, less the file cache, which the system frees on demand."""
    charged = _number(folder / "memory.current") or _number(folder / "memory.usage_in_bytes") or 0
    words = _words(folder / "memory.stat")
    counts = dict(zip(words[::2], words[1::2], strict=False))
    # In version 1 only the totals include the groups below.
    cache = sum(
        int(counts.get(f"total_{name}", counts.get(name, 0)))
        for name in ("active_file", "inactive_file", "slab_reclaimable")
    )
    return max(charged - cache, 0)


def _folders(controller: str) -> list[Path]:
    """The folders of this process's group and of all groups above it, for "cpu" or "memory"."""
    folders = []
    for line in _text(MEMBERSHIPS).splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # version 2
            root = MOUNT
        elif controller in controllers.split(","):
            root = MOUNT / (controller if (MOUNT / controller).is_dir() else controllers)
        else:
            continue
        # A container may see its own group at the root, and none of the folders between.
        relative = Path(group.lstrip("/"))
        folders += [root / part for part in (relative, *relative.parents)]
    return folders


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="surrogateescape")
    except OSError:
        return ""


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _number(file: Path) -> int | None:
    text = _text(file).strip()
    return int(text) if text.isdigit() else None
