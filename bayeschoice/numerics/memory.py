"""Refusing work that the machine cannot hold, before it starts."""

from contextlib import suppress
from pathlib import Path

import psutil

from bayeschoice.errors import ModelError

_GROUPS, _OWN_GROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_ALWAYS_HELD = 2**27  # bytes


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """``numbers`` is how many floats ``what`` must hold at once, at the least."""
    if (needed := 8 * numbers) > _ALWAYS_HELD and needed > (limit := memory_limit()):
        raise ModelError(
            f"{what} would take at least {min(needed, 10**21) / 1e9:,.1f} GB of memory, and this process can have "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


def memory_limit() -> int:
    """The machine's memory in bytes, or the less that ``ulimit``, a container or a scheduler allows."""
    limits = [psutil.virtual_memory().total]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    with suppress(OSError):
        for line in _OWN_GROUP.read_text().splitlines():
            _, kind, name = line.split(":", 2)
            own = Path(name.lstrip("/"))
            for group in (own, *own.parents) if kind in ("", "memory") else ():
                with suppress(OSError, ValueError):  # "max" is no limit
                    file = _GROUPS / kind / group / ("memory.limit_in_bytes" if kind else "memory.max")
                    limits.append(int(file.read_text()))
    return min(limit for limit in limits if limit > 0)
