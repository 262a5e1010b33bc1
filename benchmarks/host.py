"""How much a virtual machine's host disturbed a measurement. Linux only."""

from pathlib import Path


class Steal:
    """Prints as the share of CPU time that the host has withheld since this was made."""

    def __init__(self):
        self._before = _ticks()

    def __str__(self):
        spent = [now - before for now, before in zip(_ticks(), self._before, strict=True)]
        return f"steal {spent[-1] / max(sum(spent), 1):.0%}"


def _ticks():
    return [int(field) for field in Path("/proc/stat").read_text().split()[1:9]]
