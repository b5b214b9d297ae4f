"""Records by name: what the selectors and the estimators are each kept in."""

from collections.abc import Callable
from typing import Protocol, TypeVar


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Record = TypeVar("Record", bound=_Named)


class Registry(dict[str, Record]):
    """Records in the order of their registration."""

    def register(self, record: Record) -> None:
        """Add a record under its name, which must be new."""
        if record.name in self:
            raise ValueError(f"{record.name!r} is registered already.")
        self[record.name] = record

    def names(self, having: Callable[[Record], bool]) -> list[str]:
        """Return the names of the records that have a trait."""
        return [name for name, record in self.items() if having(record)]

    def quoted(self, having: Callable[[Record], bool], joint: str = "or") -> str:
        """Return those names for a message: "'a' or 'b'"."""
        return f" {joint} ".join(map(repr, self.names(having)))
