"""What a fit tells its reader about these data: a fact, and what to do about it."""

from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Self


class Gravity(IntEnum):
    """How much a note matters. A doubt is one about the p-values."""

    REMARK, CAUTION, DOUBT = range(3)


class Note(str):
    """The sentences of a `fact` and its `remedy`, which can also be had apart.

    Only the remedy names keywords and methods. So the report shows the fact alone, and the command
    line spells only the remedy with its flags.
    """

    fact: str
    remedy: str
    gravity: Gravity

    def __new__(cls, fact: str, remedy: str = "", gravity: int = Gravity.CAUTION) -> Self:
        """Join the sentences."""
        note = super().__new__(cls, f"{fact} {remedy}".strip())
        note.fact, note.remedy, note.gravity = fact, remedy, Gravity(gravity)
        return note


def doubt(fact: str, remedy: str = "") -> Note:
    """Return a note that makes the p-values doubtful."""
    return Note(fact, remedy, Gravity.DOUBT)


def remark(fact: str, remedy: str = "") -> Note:
    """Return a note that only helps to read the numbers."""
    return Note(fact, remedy, Gravity.REMARK)


def as_note(text: str) -> Note:
    """Take a plain sentence for a remark without a remedy."""
    return text if isinstance(text, Note) else remark(text)


def respelled(text: str, spell: Callable[[str], str]) -> Note:
    """Return a note whose remedy is written for another interface."""
    note = as_note(text)
    return Note(note.fact, spell(note.remedy), note.gravity)


def by_gravity(texts: Iterable[str]) -> tuple[list[Note], list[Note]]:
    """Return the doubts, and the other notes with the gravest first."""
    notes = sorted(map(as_note, dict.fromkeys(texts)), key=lambda note: -note.gravity)
    count = sum(note.gravity is Gravity.DOUBT for note in notes)
    return notes[:count], notes[count:]
