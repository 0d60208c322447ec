"""What the user is told about a study, and the one place that tells and stores it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Note:
    """A sentence or two for the user. A warning is one that casts doubt on the result."""

    text: str
    is_warning: bool = False

    @classmethod
    def warning(cls, text: str) -> Note:
        """Return a note that will be stored with the runs, as well as told."""
        return cls(text, is_warning=True)

    def __str__(self) -> str:
        return f"Warning: {self.text}" if self.is_warning else self.text


def stored_warnings(record: dict[str, Any]) -> list[str]:
    """Return the warnings of a run, which its record has one to a line."""
    return record.get("warnings", "").splitlines()


class Notes:
    """Tells each of a job's notes once, and keeps the warnings for its runs, since a log is soon lost.

    Parameters
    ----------
    show
        Prints a note, or issues it as a Python warning.
    """

    def __init__(self, show: Callable[[Note], None]) -> None:
        self._show = show
        self._told: set[str] = set()
        #: The warnings that apply to every run of the job.
        self.warnings: list[str] = []

    def tell(self, *notes: Note) -> None:
        """Tell notes on the study as a whole."""
        for note in notes:
            if self._is_new(note.text):
                self._show(note)
                if note.is_warning:
                    self.warnings.append(" ".join(note.text.splitlines()))

    def tell_of_run(self, warnings: Iterable[str], where: str = "") -> None:
        """Tell a run's own warnings, unless an earlier run had them. `where` names the run."""
        for text in filter(self._is_new, warnings):
            self._show(Note.warning(f"{text} (First seen in {where}.)" if where else text))

    def attach(self, record: dict[str, Any]) -> dict[str, Any]:
        """Return a run's record with the job's warnings after its own."""
        if not self.warnings:
            return record
        return record | {"warnings": "\n".join([*stored_warnings(record), *self.warnings])}

    def _is_new(self, text: str) -> bool:
        is_new = text not in self._told
        self._told.add(text)
        return is_new
