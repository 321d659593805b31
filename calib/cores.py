"""How many cores there are. It imports nothing slow, so a command can ask before it begins."""

import os


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
