"""A pipeline's values and priors, as the tables of a study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.models.cosmosis.pipeline import Pipeline
from cmabc_hpc.stats.parameters import Parameters

#: A parameter's section and name, in lower case.
Key = tuple[str, str]


def _key_of(parameter: Any) -> Key:
    return parameter.section.lower(), parameter.name.lower()


def _default_names(pipeline: Pipeline) -> dict[Key, str]:
    """The bare name where it is unique. Two underscores join a section to it, which formulas can read."""
    keys = dict.fromkeys(map(_key_of, pipeline.native.parameters))
    uses = Counter(name for _, name in keys)
    return {(section, name): name if uses[name] == 1 else f"{section}__{name}" for section, name in keys}


def _name_parameters(pipeline: Pipeline, written: Iterable[str]) -> dict[Key, str]:
    """Name each parameter as the study spells it: bare, or after its section and "--" or "__", in any case."""
    defaults = _default_names(pipeline)
    spelled: dict[Key, str] = {}
    for word in written:
        found = [key for key in defaults if word.lower() in (key[1], "--".join(key), "__".join(key))]
        if not found:
            raise InputError(
                f"parameters.{word}: the pipeline has no such one. {suggest(word, defaults.values())} "
                "To add one, put it in the values file."
            )
        if len(found) > 1:
            choices = " or ".join(defaults[key] for key in found)
            raise InputError(f"parameters.{word}: several sections have one. Write {choices}.")
        if spelled.setdefault(found[0], word) != word:
            raise InputError(f"parameters.{word} and parameters.{spelled[found[0]]} are the same. Keep one.")
    return defaults | spelled


def _prior_keys(prior: Any, key: Key, name: str) -> dict[str, Any]:
    kind = type(prior).__name__
    if kind in ("NoneType", "UniformPrior"):
        return {}
    if kind in ("GaussianPrior", "TruncatedGaussianPrior"):
        return {"prior": "normal", "mean": float(prior.mu), "sd": abs(float(prior.sigma))}
    form = kind.removeprefix("Truncated").removesuffix("Prior").removesuffix("PDF").lower()
    raise InputError(
        f"model.pipeline: {'--'.join(key)} has the {form} prior {prior}, and only uniform and Gaussian priors "
        f'can be honoured. To replace it, give [parameters.{name}] prior = "uniform", or "normal" with mean '
        "and sd, or fixed."
    )


def _table(parameter: Any, listed_prior: Any, name: str, own: Any) -> Any:
    if own is False:
        own = {"fixed": parameter.start}
    if not isinstance(own, dict) or "fixed" in own:
        return own
    if parameter.is_fixed() and not own.keys() & {"min", "max"}:
        return {"fixed": parameter.start} | own
    # CosmoSIS forgets the prior of a fixed parameter, which this study frees.
    prior = listed_prior if parameter.is_fixed() else parameter.prior
    table: dict[str, Any] = {}
    if not parameter.is_fixed():
        table["min"], table["max"] = map(float, parameter.limits)
    if type(prior).__name__ == "UniformPrior":
        table["min"], table["max"] = float(prior.a), float(prior.b)
    is_replaced = own.get("prior") == "uniform" or own.keys() >= {"prior", "mean", "sd"}
    return table | ({} if is_replaced else _prior_keys(prior, _key_of(parameter), name)) | own


def parameter_tables(pipeline: Pipeline, written: dict[str, Any]) -> dict[str, Any]:
    """Return every parameter's table in the pipeline's order, with the keys that the study has `written`."""
    names, tables = _name_parameters(pipeline, written), {}
    for parameter in pipeline.native.parameters:
        name, listed = (
            names[_key_of(parameter)],
            pipeline.listed_priors.get((parameter.section, parameter.name)),
        )
        tables[name] = _table(parameter, listed, name, written.get(name, {}))
    return tables


def unused_priors(pipeline: Pipeline) -> list[str]:
    """The entries of the priors files that name nothing in the values file, and which CosmoSIS ignores."""
    known = {(parameter.section, parameter.name) for parameter in pipeline.native.parameters}
    return ["--".join(key) for key in pipeline.listed_priors if key not in known]


@dataclass(frozen=True)
class Values:
    """Turns theta into the values of all the pipeline's parameters.

    Attributes
    ----------
    others
        For each parameter, its fixed value or else its starting one.
    places
        For each, its index in theta if it is free.
    """

    others: tuple[float, ...]
    places: tuple[int | None, ...]

    @classmethod
    def of(cls, pipeline: Pipeline, parameters: Parameters) -> Values:
        """Match the study's parameters with the pipeline's."""
        names, others, places = _name_parameters(pipeline, parameters.tables), [], []
        for parameter in pipeline.native.parameters:
            name = names[_key_of(parameter)]
            value = parameters.fixed.get(name, parameter.start)
            # A block tells a whole number, such as a count of neutrinos, from a real one.
            others.append(int(value) if isinstance(parameter.start, int) and value == int(value) else value)
            places.append(parameters.free.index(name) if name in parameters.free else None)
        return cls(tuple(others), tuple(places))

    def at(self, theta: Array) -> list[float]:
        """Return a value for each line of the values file."""
        pairs = zip(self.others, self.places, strict=True)
        return [value if place is None else float(theta[place]) for value, place in pairs]

    @property
    def start(self) -> Array:
        """The values file's starting point, as theta."""
        by_place = dict(zip(self.places, self.others, strict=True))
        return np.array([by_place[place] for place in range(len(by_place.keys() - {None}))], float)
