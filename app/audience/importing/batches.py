"""Group sorted entries into people, and people into batches small enough for one short write."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from app.audience.importing import packing
from app.audience.importing.consent import stronger
from app.audience.importing.entries import Entry
from app.audience.suppression import address_hash


@dataclass
class Batch:
    # Subscribers who come once in the file, still packed, by their key.
    ordinary: dict[str, bytes] = field(default_factory=dict)
    # By the key's hash.
    people: dict[str, Entry] = field(default_factory=dict)
    # Each with the line on which the address came first.
    duplicates: list[tuple[Entry, int]] = field(default_factory=list)
    invalid: list[Entry] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.ordinary) + len(self.people) + len(self.duplicates) + len(self.invalid)

    def single_out(self, keys: Iterable[str]) -> None:
        """Moves those who prove not to be ordinary to `people`."""
        for entry in packing.unpack([self.ordinary.pop(key) for key in list(keys)]):
            self.add(entry)

    def add(self, entry: Entry) -> None:
        if entry.key:
            self.people[address_hash(entry.key)] = entry
        else:
            self.invalid.append(entry)


def in_batches(blocks: Iterable[list[bytes]], skip: int) -> Iterator[Batch]:
    """Leaves out the batches that hold the first `skip` rows: an earlier run has written them."""
    for batch in _all_batches(blocks):
        if skip > 0:
            skip -= len(batch)
        elif batch:
            yield batch


def _all_batches(blocks: Iterable[list[bytes]]) -> Iterator[Batch]:
    """A person is held back until the next address shows that all their duplicates are in."""
    person: Entry | None = None
    for lines in blocks:
        ordinary, others = _split(lines)
        batch = Batch(ordinary)
        for entry in others:
            if person and entry.key and entry.key == person.key:
                person = _merged(person, entry)
                # Whoever imports the rejected rows must not find this person subscribed in them.
                entry.verdict = person.verdict
                batch.duplicates.append((entry, person.line))
                continue
            if person:
                batch.add(person)
            person = entry
        yield batch
    if person:
        last = Batch()
        last.add(person)
        yield last


def _split(lines: list[bytes]) -> tuple[dict[str, bytes], list[Entry]]:
    """The first and last line are never ordinary, as another block may have their duplicates."""
    keys = packing.keys_of(lines)
    ordinary, others = {}, []
    neighbours = zip([keys[0], *keys[:-1]], keys, [*keys[1:], keys[-1]], lines, strict=True)
    for before, key, after, line in neighbours:
        if before != key != after and packing.is_subscribed(line, key):
            ordinary[key] = line
        else:
            others.append(line)
    return ordinary, packing.unpack(others)


def _merged(first: Entry, later: Entry) -> Entry:
    """The first row wins and later ones fill its gaps, but an opt-out wins wherever it stands."""
    return replace(
        first,
        verdict=stronger(first.verdict, later.verdict),
        first_name=first.first_name or later.first_name,
        last_name=first.last_name or later.last_name,
        fields=later.fields | first.fields,
    )
