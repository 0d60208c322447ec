"""Names the keys that the user gave and that nothing has read. `StudyTable` keeps the record."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.settings import StudyTable
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.study.gather import Source
from cmabc_hpc.inputs.study.identity import METHOD_TABLES
from cmabc_hpc.inputs.study.schema import Study


def _tables(study: Study) -> Iterator[tuple[str, StudyTable]]:
    yield from ((name, table) for name, table in vars(study).items() if isinstance(table, StudyTable))
    yield from ((f"parameters.{name}", table) for name, table in study.parameters.tables.items())


def _is_meant_for_this_job(name: str, table: StudyTable, key: str, source: Source) -> bool:
    """Keys of --set are. A study file can serve several jobs, and a preset or an extended file many studies."""
    origins = source.origins
    if (origin := origins.get(f"{name}.{key}", source)) is None:
        return True
    switch = "study.methods" if name in METHOD_TABLES else f"{name}.fixed"
    is_switched_off = switch in origins and origins[switch] is None
    chooses_runs = table.__dataclass_fields__[key.split(".")[0]].metadata.get("resumable")
    return origin == source.own_file and not (is_switched_off or chooses_runs or name == "maps")


def watch_own_keys(study: Study, source: Source) -> None:
    """Stop watching the keys that the study merely inherits, or keeps for other jobs."""
    for name, table in _tables(study):
        table.unused.intersection_update(
            [key for key in table.unused if _is_meant_for_this_job(name, table, key, source)]
        )


def unused_keys(study: Study, tables: Collection[str] = ()) -> list[Note]:
    """Return a warning for each table, or each of `tables`, that has keys which nothing has read.

    Call it once the study is checked, and before its header is made, which reads every key.
    """
    notes = []
    for name, table in _tables(study):
        if table.unused and (not tables or name.split(".")[0] in tables):
            keys = [f"{name}.{key}" for key in sorted(table.unused)]
            fact = "has no effect" if len(keys) == 1 else "have no effect"
            notes.append(Note.warning(f"{listing(keys)} {fact} in this study. {table.advice}"))
    return notes
