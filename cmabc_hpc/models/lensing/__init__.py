"""Shear, galaxy-galaxy lensing and clustering: a matter spectrum, galaxies and their systematics, and windows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.lensing import LensingSettings as Settings
from cmabc_hpc.inputs.surveys.lensing import alignment_amplitudes, make_probes
from cmabc_hpc.models.lensing.emulation import Emulator
from cmabc_hpc.models.lensing.fiducial import checked_spectra
from cmabc_hpc.models.lensing.model import LensingModel, Measurement
from cmabc_hpc.models.lensing.survey import Survey, keeps_blocks
from cmabc_hpc.models.lensing.validity import range_warnings
from cmabc_hpc.models.lensing.vector_emulator import VectorEmulator
from cmabc_hpc.models.ssc import needs_ssc, tabulated_ssc
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory import LOWEST_ELL
from cmabc_hpc.theory.binning import Binning, sample_smoothly
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.parameters import fiducial_values, kind_of
from cmabc_hpc.theory.point_masses import point_mass_templates
from cmabc_hpc.theory.spectra import Probes
from cmabc_hpc.theory.statistics.xi import GAMMA_T
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE
from cmabc_hpc.theory.systematics.shear_bias import OFFSET
from cmabc_hpc.theory.tracers import LENS, SOURCE

__all__ = ["Settings", "build", "convergence_spectrum", "pair_spectra"]

#: Fewer simulations give variances too noisy to judge an emulator by.
_SIMULATIONS_FOR_ERRORS = 20


def _measurement(study: Study, data: Data, binning: Binning) -> Measurement:
    vector, errors, simulations = data.observed, data.published, data.simulations
    if simulations is not None:
        vector = simulations.mean(axis=0) if vector is None else vector
        if (
            errors is None
            and len(simulations) >= _SIMULATIONS_FOR_ERRORS
            and simulations.shape[1] == len(binning.x)
        ):
            errors = Covariance(simulations.var(axis=0, ddof=1))
    elif errors is None and study.covariance.truth and isinstance(study.covariance.truth[0], InputFile):
        from cmabc_hpc.inputs.load import covariance_for

        errors = covariance_for(study.covariance.truth[0], data, study, binning.x, binning.x_label)
    return Measurement(vector, errors)


def _survey(study: Study, data: Data, probes: Probes) -> Survey:
    # Workers get the model ready made, and so need no readers.
    from cmabc_hpc.inputs.surveys.binning import make_binning
    from cmabc_hpc.inputs.surveys.shape_noise import survey_depth

    settings = study.covariance
    binning = make_binning(study.survey, data, probes.bins(SOURCE), study.data, probes.bins(LENS))
    shares = {kind: galaxies.shares for kind, galaxies in probes.galaxies.items()}
    noise, f_sky = survey_depth(study, data, shares.get(SOURCE), shares.get(LENS))
    in_blocks = probes.bins() > 1 and keeps_blocks(binning, f_sky, has_lenses=LENS in shares)
    if needs_ssc(settings) and np.ndim(f_sky):
        raise InputError(
            'covariance.truth = "gaussian+ssc" is for one patch of sky, but survey.area gives each sample its '
            'own. Use "gaussian", or give one area.'
        )
    if needs_ssc(settings) and LENS in shares and settings.ssc != "halo-model":
        raise InputError(f'covariance.ssc = "{settings.ssc}" is for shear. With lenses, use "halo-model".')
    is_tabulated = needs_ssc(settings) and not (in_blocks and settings.ssc == "halo-model")
    return Survey(
        binning, noise, f_sky, settings, tabulated_ssc(settings, binning) if is_tabulated else None, in_blocks
    )


def _point_masses(study: Study, probes: Probes, binning: Binning) -> Array | None:
    assert isinstance(study.model, Settings)
    if GAMMA_T.name not in binning.statistic or study.model.point_masses is None:
        return None
    values = probes.values(fiducial_values(study.parameters))
    return study.model.point_masses * point_mass_templates(probes, values, binning)


def _as_the_maps(study: Study, data: Data, probes: Probes) -> tuple[Probes, list[Note]]:
    """Turn fixed alignments off where the observation is one of the maps, and say so if the study had some."""
    simulations = study.covariance.simulations
    if simulations is None or not simulations.path.is_dir() or data.observed is not None:
        return probes, []
    held = [name for name in alignment_amplitudes(probes) if name in probes.held]
    notes = [
        Note.warning(
            f"parameters.{name}.fixed = {stated:g} is not used. The observation is one of the "
            f"maps, which have no alignments, so the model has {name} = 0. Set fixed = 0."
        )
        for name in held
        if (stated := study.parameters.fixed.get(name))
    ]
    return replace(probes, held=probes.held | dict.fromkeys(held, 0.0)), notes


def _idle_parameters(study: Study, theory: Theory) -> Iterator[Note]:
    free, probes = study.parameters.free, theory.probes
    if not theory.sees_offset.any():
        for name in (name for name in free if name in probes.nuisances.names.get(OFFSET.name, ())):
            yield Note(f"{name} changes xi+ alone, and the data have none, so it keeps its prior.")
    if idle := [name for name in free if kind_of(name) not in (None, *probes.galaxies)]:
        yield Note(f"The data have no {kind_of(idle[0])} bins, so these keep their priors: {listing(idle)}.")


def build(study: Study, data: Data) -> LensingModel:
    """Return the study's model with the quickest emulator that serves it, or raise InputError."""
    from cmabc_hpc.inputs.surveys.binning import describe_layout

    assert isinstance(study.model, Settings)
    settings, parameters = study.model, study.parameters
    probes, notes = _as_the_maps(study, data, make_probes(study, data))
    survey = _survey(study, data, probes)
    binning = survey.binning
    is_released = probes.has_parts and binning.is_spectral
    as_paper = is_released and probes.bins() == 1 and probes.held.get(AMPLITUDE.name) == AMPLITUDE.default
    if as_paper and settings.alignments is None:
        probes = replace(probes, intrinsic=False)
        notes.append(
            Note(
                f"model.alignments is not set, so with one redshift bin and {AMPLITUDE.name} = 2 the II term is "
                'left out, as in the paper. Set it to "GI+II" for the whole model, or to "GI" to keep '
                "these numbers."
            )
        )
    theory = Theory.of(probes, binning)
    emulator: Emulator | None = None
    if settings.emulator and VectorEmulator.serves(theory, binning, parameters):
        emulator = VectorEmulator(theory, binning, parameters)
    elif settings.emulator:
        from cmabc_hpc.models.lensing.matter_emulator import MatterEmulator

        emulator = MatterEmulator(theory, parameters)
    model = LensingModel(
        parameters,
        theory,
        survey,
        emulator=emulator,
        measurement=_measurement(study, data, binning),
        layout=describe_layout(binning, data),
        known_noise=_point_masses(study, probes, binning),
        timeout=settings.timeout,
    )
    model.notes = (*notes, *_idle_parameters(study, theory), *range_warnings(parameters, probes.power))
    model.implied = {
        "model.alignments": "GI" if as_paper else "GI+II",
        "model.alignment_constant": probes.power.alignment_constant,
    }
    return model


def pair_spectra(study: Study, data: Data | None, ell: Array, at: Mapping[str, float] | None = None) -> Array:
    """Return the (bins, bins, len(ell)) spectra by a direct call, without noise, and 0 below ell = 2.

    The parameters are fiducial and the alignments are off, except as `at` says.
    """
    probes, ell = make_probes(study, data), np.asarray(ell, float)
    values = {
        **fiducial_values(study.parameters),
        **dict.fromkeys(alignment_amplitudes(probes), 0.0),
        **(at or {}),
    }
    bins = probes.bins()
    result, (first, second) = np.zeros((bins, bins, len(ell))), np.triu_indices(bins)
    wanted, place = np.unique(ell[ell >= LOWEST_ELL], return_inverse=True)
    if len(wanted):
        sampling = sample_smoothly(wanted)
        spectra = checked_spectra(probes, values, np.column_stack([first, second]), sampling.ell)
        for a, b, spectrum in zip(first, second, spectra, strict=True):
            result[a, b, ell >= LOWEST_ELL] = result[b, a, ell >= LOWEST_ELL] = sampling.in_bands(spectrum)[
                place
            ]
    return result


def convergence_spectrum(study: Study, ell: Array) -> Array:
    """Return the first of the `pair_spectra` of the sources of ``[survey]``."""
    return pair_spectra(study, None, ell)[0, 0]
