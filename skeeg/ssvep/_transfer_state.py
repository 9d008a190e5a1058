"""TransferCCA's state in model files: plain tuples, and what release 0.1.0 wrote."""

from typing import Any

import numpy as np

from skeeg._base.linalg import divide, join
from skeeg._base.typing import Array
from skeeg.ssvep._correlation import canonical_correlations, unit_length
from skeeg.ssvep._estimation import Setup
from skeeg.ssvep._evidence import Calibration
from skeeg.ssvep._sources import Sources
from skeeg.ssvep._subject import Subject
from skeeg.ssvep._templates import Decoder, Sums
from skeeg.ssvep._waveforms import frequency_trends

# Model files hold these keys and the records' field names, so none may be renamed.
_RECORDS: dict[str, Any] = {
    "decoder": Decoder,
    "calibration": Calibration,
    "prior": Calibration,
    "sums": Sums,
    "sources": Sources,
    "subject": Subject,
}


def pack(record: Any) -> Any:
    """Turn nested records into dictionaries, which name no private class in a model file."""
    if not hasattr(record, "_asdict"):
        return record
    return {name: pack(value) for name, value in record._asdict().items()}


def unpack(name: str, packed: Any) -> Any:
    """Undo :func:`pack` for the kind of record that ``name`` holds."""
    if not isinstance(packed, dict):
        return packed
    return _RECORDS[name](**{key: unpack(key, value) for key, value in packed.items()})


def release_band_scores(model: Any, banded: Array) -> Array:
    """Score filtered trials as release 0.1.0 did, for a model that it fitted."""
    locked = unit_length(join(model.filters_[:, np.newaxis] @ banded)) @ join(model.templates_).mT
    known = locked * model.gains_[:, np.newaxis, np.newaxis]
    if model.calibrated_:
        return known
    free = np.concatenate([np.maximum(locked, 0), canonical_correlations(banded, model.bases_)])
    return np.concatenate([known, free**2 * model._n_independent_samples() / 2])


def release_sources(model: Any, setup: Setup) -> Sources:
    """Take a model of release 0.1.0, which kept no sums, for the sources of a new subject."""
    n_bands, n_components, _ = model.filters_.shape
    n_sines = 4 * setup.n_harmonics * frequency_trends(setup.hertz).shape[1]
    waves, templates = model.waveforms_[:, n_sines:].swapaxes(1, 2), model.templates_
    # Its gains have no known scale. Correlations between templates are about those by chance.
    wrong = ~np.eye(len(setup.hertz), dtype=bool)
    chance = np.mean((join(templates) @ join(templates).mT)[:, wrong] ** 2, axis=1)
    gains = setup.band_weights * model.gains_
    gains = divide(gains, gains @ np.sqrt(chance + 4 / model._n_independent_samples()))
    patterns = np.tile(np.eye(n_components), (2, n_bands, 1, 1))
    decoder = Decoder(model.filters_.mT, patterns, np.ones(patterns.shape[:3]), templates, gains)
    return Sources(decoder, waves, model.delay_, None)
