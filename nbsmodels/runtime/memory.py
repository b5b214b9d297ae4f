"""How much memory this process may use, and what to say when it is not enough."""

import ctypes
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, wraps
from inspect import isfunction
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from nbsmodels.errors import TooLargeError

T = TypeVar("T", bound=Callable[..., Any])

_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs more memory than there is, before it starts."""
    if n_bytes > 1e8 and n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, and there are "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


def explains_memory(public: T) -> T:
    """Make a function, or a class's methods and properties, raise no bare MemoryError."""
    if isinstance(public, type):
        for name, member in list(vars(public).items()):
            if isinstance(member, cached_property):
                member.func = explains_memory(member.func)
            elif isinstance(member, property) and member.fget:
                setattr(public, name, member.getter(explains_memory(member.fget)))
            elif isfunction(member) and not name.startswith("_"):
                setattr(public, name, explains_memory(member))
        return public

    @wraps(public)
    def explained(*arguments: Any, **keywords: Any) -> Any:
        try:
            return public(*arguments, **keywords)
        except TooLargeError:
            raise
        except MemoryError as error:
            detail = f" ({error})" * bool(str(error))
            raise TooLargeError(
                f"The {memory_limit() / 1e9:,.1f} GB of memory that this process may use ran out"
                f"{detail}. Use fewer rows, covariates or responses, n_jobs=1, or a larger machine."
            ) from error

    return explained  # type: ignore[return-value]


def memory_limit() -> float:
    """Return the bytes of memory that this process can have at most."""
    limits = [float("inf"), *cgroup_limits(Path("/"))]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32":
        # MEMORYSTATUSEX has 64 bytes. It begins with that length, and the memory is at byte 8.
        status = (ctypes.c_uint64 * 8)(64)
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits += [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def cgroup_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control group and of each one above it.

    SLURM and systemd put theirs on a job's or a user's group, and a container on its top one.
    """
    groups = {}
    for _, controllers, group in (line.split(":", 2) for line in _lines(root / "proc/self/cgroup")):
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for kind, shown, mount in _mounts(root):
        ours = groups.get(kind, PurePosixPath(shown))
        inside = ours.relative_to(shown if ours.is_relative_to(shown) else ours)
        for folder in (inside, *inside.parents):
            lines = _lines(root / mount.lstrip("/") / folder / _LIMIT_FILES[kind])
            yield from (int(line) for line in lines if line.isdecimal())


def _mounts(root: Path) -> Iterator[tuple[str, str, str]]:
    """Yield each hierarchy's kind, the group that it shows at its top, and where it is."""
    yield from (("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory"))
    for line in _lines(root / "proc/self/mountinfo"):
        if found := re.match(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) ", line):
            yield found[3], found[1], found[2]


def _lines(path: Path) -> list[str]:
    try:
        return path.read_text("utf-8", "replace").splitlines()
    except OSError:
        return []
