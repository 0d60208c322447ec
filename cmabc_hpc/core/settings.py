"""Declares the keys of a study's tables beside the code that uses them, and notes which are used."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self


def setting(default: Any = dataclasses.MISSING, *, resumable: bool = False, **bounds: float) -> Any:
    """Declare a key with bounds (`at_least`, `above`, `at_most`, `below`).

    A `resumable` key changes no stored number, so it may differ when a study is resumed.
    """
    return dataclasses.field(default=default, metadata={"bounds": bounds, "resumable": resumable})


class _Entries(dict[str, Any]):
    """The value of a key that takes a table. Each of its entries counts as a key of its own."""

    def __init__(self, entries: Mapping[str, Any], key: str, unused: set[str]) -> None:
        super().__init__(entries)
        self._key, self._unused = key, unused

    def __getitem__(self, name: str) -> Any:
        self._unused.discard(f"{self._key}.{name}")
        return super().__getitem__(name)

    def __iter__(self) -> Iterator[str]:
        # Without this, dict(entries) and the like would copy the values unseen.
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401 (this is `get`)

    def items(self) -> Any:
        return {name: self[name] for name in self}.items()

    def values(self) -> Any:
        return {name: self[name] for name in self}.values()

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (list(super().items()),)


class StudyTable:
    """The base of a table's frozen dataclass. It notes which keys are read, so that the others can be named.

    A key counts as used if it is read while the study is checked, which is before the model is prepared. Code
    that will read one only later, as on a worker, must say so with `use`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    #: Follows the names of unused keys in a warning.
    advice: ClassVar[str] = "Check what it applies to, or remove it."

    def watch(self, keys: Iterable[str]) -> None:
        """Count these keys as unused until they are read. The checks in ``__post_init__`` are over by now."""
        values, unused = vars(self), set[str]()
        for key in keys:
            if isinstance(values[key], dict):
                values[key] = _Entries(values[key], key, unused)
                unused.update(f"{key}.{name}" for name in values[key])
            else:
                unused.add(key)
        values["_unused"] = unused

    if not TYPE_CHECKING:  # A type checker would take any misspelt key for valid.

        def __getattribute__(self, name):
            if unused := object.__getattribute__(self, "__dict__").get("_unused"):
                unused.discard(name)
            return object.__getattribute__(self, name)

    @property
    def unused(self) -> set[str]:
        """The watched keys that nothing has read so far. It is the set itself, so they can be taken out."""
        return vars(self).get("_unused", set())

    def use(self, *keys: str) -> None:
        """Count these keys as used, or all of them if none is named."""
        self.unused.difference_update([key for key in self.unused if not keys or key.split(".")[0] in keys])

    def chooses(self, key: str, value: object) -> bool:
        """Whether a key has this value. Only then does it count as used, since another may not apply here."""
        return bool(vars(self)[key] == value == getattr(self, key))

    def changed(self, **values: Any) -> Self:
        """Return a copy with other values, unchecked. `dataclasses.replace` would count as a use of every key."""
        other = copy.copy(self)
        vars(other).update(values)
        return other

    def unwatched(self) -> Self:
        """Return a copy for a look at keys that may then turn out not to apply."""
        return self.changed(_unused=None)
