"""Shuffles any number of contact ids in bounded memory, by way of temporary files.

The ids are dealt at random into piles, and each pile is shuffled on its own. That is a uniform
shuffle of the whole (Rao and Sandelius's method).
"""

from collections.abc import Iterator
from contextlib import ExitStack
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.int64]

PILE_SIZE = 500_000
_BYTES_IN_MEMORY = 100_000


class Pile:
    """Ids in a temporary file, in the order in which they were added."""

    def __init__(self) -> None:
        self.size = 0

    def __enter__(self) -> Self:
        self._file = SpooledTemporaryFile(_BYTES_IN_MEMORY)
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, ids: Ids) -> None:
        self._file.write(ids.astype("<i8", copy=False).tobytes())
        self.size += len(ids)

    def parts(self, size: int) -> Iterator[Ids]:
        self._file.seek(0)
        while data := self._file.read(8 * size):
            yield np.frombuffer(data, "<i8")

    def whole(self) -> Ids:
        return next(self.parts(self.size), np.array([], np.int64))


def shuffle_into(order: Pile, everyone: Pile, last: Pile, seed: int) -> None:
    """Those of `everyone` who are in `last` come after the rest.

    The result depends on the seed and on who is in each pile, but not on their order there.
    """
    count = -(-everyone.size // PILE_SIZE)
    random = np.random.default_rng(seed)
    with ExitStack() as stack, Pile() as tail:
        dealt = (_deal(stack, source, count, seed) for source in (everyone, last))
        for pile, its_last in zip(*dealt, strict=True):
            ids = random.permutation(np.sort(pile.whole()))
            is_last = np.isin(ids, its_last.whole(), kind="sort")
            order.add(ids[~is_last])
            tail.add(ids[is_last])
        for ids in tail.parts(PILE_SIZE):
            order.add(ids)


def _deal(stack: ExitStack, source: Pile, count: int, seed: int) -> list[Pile]:
    piles = [stack.enter_context(Pile()) for _ in range(count)]
    for ids in source.parts(PILE_SIZE):
        numbers = _hashed(ids, seed) % count
        for number, pile in enumerate(piles):
            pile.add(ids[numbers == number])
    return piles


def _hashed(ids: Ids, seed: int) -> NDArray[np.uint64]:
    """For each id, the output of that number from a seeded SplitMix64 generator."""
    start = np.random.SeedSequence(seed).generate_state(1, np.uint64)
    bits = start + ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
