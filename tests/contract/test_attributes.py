"""Public names are kept for good, so no fitted attribute may become one by accident."""

import inspect
import re

import numpy as np

# Release 0.1.0 has these without a description in every class. Add none: use ``_name_``.
UNLISTED = """
    amplitude_ backbone_params_ band_weights_ bands_ bases_ calibrated_ calibrated_weights_
    ch_names_ flat_channels_ frequencies_ gain_ gains_ mean_alignment_ metric_ n_domains_
    n_features_in_ offset_ phases_ scaling_ sfreq_ source_codes_ source_effects_ source_noise_
    source_uncertainty_ spreads_ template_products_ template_whiteners_ templates_ time_whitener_
    token_shape_ trial_shape_ weights_
"""


def test_each_public_attribute_is_documented(case):
    models = [case.source]
    if hasattr(case.source, "adapt"):
        rows = np.flatnonzero(case.data.subjects == 4)
        brief = {"max_epochs": 1} if hasattr(case.source, "module_") else {}
        calibration = case.settings.wrap(case.data.X[rows]), case.data.y[rows]
        models.append(case.source.adapt(*calibration, **brief))
    public = {name for model in models for name in vars(model) if re.fullmatch(r"[a-z]\w*_", name)}
    assert public - set(re.findall(r"\w+", inspect.getdoc(case.cls) + UNLISTED)) == set()
