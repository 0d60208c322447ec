"""Gathers a study's raw tables from its file, what it extends, and the --set arguments."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import suggest

PRESETS = Path(__file__).parents[2] / "presets"
_PAPER_PRESETS = ("affine", "quadratic", "lensing")

#: The presets that are whole studies. Earlier releases had them as ``studies/NAME.toml``, which still names them.
_STUDY_PRESETS = (
    "first-run",
    "maps-cluster",
    "maps-euclid",
    "maps-kids1000",
    "paper/affine",
    "paper/lensing",
    "paper/quadratic",
    "paper/quadratic-fisher",
)

_LARGEST_STUDY_BYTES = 2**22

#: Keys that can give a lensing model other redshift bins or alignments than the paper's.
_BEYOND_THE_PAPER = ("parameters.A_IA", "survey.bins", "survey.nz", "data.observed", "covariance.simulations")


def _preset_name(path: Path) -> str:
    return path.relative_to(PRESETS).with_suffix("").as_posix()


def preset_names() -> list[str]:
    """Return the names of the studies that ship with the package, sorted."""
    return sorted(map(_preset_name, PRESETS.rglob("*.toml")))


def preset_path(name: str) -> Path:
    """Return a preset's file, or raise InputError with the nearest name."""
    if name not in preset_names():
        raise InputError(f"there is no preset '{name}'. {suggest(name, preset_names())}")
    return PRESETS / f"{name}.toml"


def _find(source: str, base: Path) -> Path:
    if source in preset_names():
        return preset_path(source)
    path = base / source
    try:
        if path.is_file():
            return path.absolute()
        for name in _STUDY_PRESETS:
            # The folder above studies/ must exist, so that a mistyped path is still refused.
            if path.match(f"studies/{name}.toml") and path.parents[1 + name.count("/")].is_dir():
                return preset_path(name)
    except OSError:
        pass
    nearby = [*preset_names(), *(file.name for file in sorted(base.glob("*.toml"))[:10])]
    raise InputError(f"'{source}' is neither a study file nor a preset. {suggest(source, nearby)}")


def _decode(content: bytes) -> str:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _syntax_advice(line: str) -> str:
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return 'Use straight quotes, "like these".'
    if "\\" in line:
        return "Write paths with / in place of \\."
    if re.search(r"=\s*-?(\d+,\d|\.\d|\d+\.(\s|$))", line):
        return "Write a number with a digit on each side of a decimal point, such as 0.5."
    return 'A study is TOML: key = value, with text in "quotes", and each key and [table] once.'


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _LARGEST_STUDY_BYTES:
            raise InputError(f"{path} is too large to be a study file. Data files are named inside a study.")
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    lines = re.split("\r\n|\r|\n", text.replace("\u00a0", " "))
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1 if place else -1].strip()[:100]
        raise InputError(f"{path}: {error}: {line!r}. {_syntax_advice(line)}") from None


def _leaves(table: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in table.items():
        yield from _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [prefix + key]


def merge(table: dict[str, Any], changes: dict[str, Any]) -> None:
    """Override `table` in place, key by key."""
    if changes.get("kind", table.get("kind")) != table.get("kind", changes.get("kind")):
        table.clear()  # Another kind of model has other keys.
    if "fixed" not in changes and {"min", "max"} & set(changes):
        table.pop("fixed", None)
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(table.get(key), dict):
            merge(table[key], value)
        else:
            table[key] = value


def _parse_override(text: str) -> dict[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and value and all(key.split("."))):
        raise InputError(f"--set {text}: write KEY=VALUE, such as --set study.replicates=20.")

    def parse(word: str) -> Any:
        try:
            return tomllib.loads(f"value = {word}")["value"]
        except tomllib.TOMLDecodeError:
            if word.startswith("[") and word.endswith("]"):
                # The shell strips the quotes from ["abc","fisher"].
                return [parse(item.strip()) for item in word[1:-1].split(",")]
            return word

    nested = parse(value)
    for part in reversed(key.split(".")):
        nested = {part: nested}
    return dict(nested)


@dataclass
class Source:
    """A study's tables before any check, and the file that each dotted key came from (None for --set)."""

    name: str
    #: The study's own file, unless it is a preset.
    own_file: Path | None
    table: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, Path | None] = field(default_factory=dict)

    def _apply(self, changes: dict[str, Any], origin: Path | None) -> None:
        merge(self.table, changes)
        self.origins |= dict.fromkeys(_leaves(changes), origin)

    def _apply_file(self, path: Path, below: tuple[Path, ...] = ()) -> None:
        if path.resolve() in below:
            raise InputError(f"{path} extends itself. Remove its 'extends' line.")
        table = _read(path)
        if (parent := table.pop("extends", None)) is not None:
            self._apply_file(_find(str(parent), path.parent), (*below, path.resolve()))
            self.table.pop("name", None)
        self._apply(table, path)

    def _confine_paper_alignments(self) -> None:
        """The lensing preset drops the II term for the paper's own model. A study that leaves it must choose."""
        preset = PRESETS / "lensing.toml"
        if (
            self.origins.get("model.alignments") == preset
            and any(
                key.startswith(_BEYOND_THE_PAPER) and origin != preset for key, origin in self.origins.items()
            )
            and isinstance(self.table["model"], dict)
        ):
            self.table["model"].pop("alignments", None)

    def _let_simulations_replace_draws(self) -> None:
        """A survey preset's n_s counts the draws that stand in for simulations. Real ones are all used."""
        origin = self.origins.get("study.n_s")
        is_surveys = (
            origin is not None
            and origin.is_relative_to(PRESETS)
            and _preset_name(origin) not in (*_PAPER_PRESETS, *_STUDY_PRESETS)
        )
        if is_surveys and "covariance.simulations" in self.origins and isinstance(self.table["study"], dict):
            self.table["study"].pop("n_s", None)

    def base_of(self, key: str) -> Path:
        """Return the folder from which a file name under the dotted `key` counts."""
        origin = self.origins.get(key)
        return origin.parent if origin else Path()


def read_source(source: str, overrides: Sequence[str] = ()) -> Source:
    """Gather the study that `source` names, a file or a preset, with the KEY=VALUE `overrides` on top."""
    path = _find(source, Path())
    gathered = Source(path.stem, None if path.is_relative_to(PRESETS) else path)
    gathered._apply_file(path)
    for override in overrides:
        gathered._apply(_parse_override(override), None)
    gathered._confine_paper_alignments()
    gathered._let_simulations_replace_draws()
    return gathered
