from torch import nn

from tests.contract.cases import Settings


def linear_network(n_channels, n_times, n_classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(n_channels * n_times, n_classes))


_TOKENS = {"width": 8, "slice_length": 16, "n_heads": 2, "batch_size": 64}
_CST = {"n_scales": 1, "n_features": 8, "wavelet_frequencies": (8.0, 12.0), "batch_size": 64}

SETTINGS = {
    "NetClassifier": Settings({"module": linear_network}),
    "EEGNet": Settings({"n_filters": 2, "batch_size": 64}),
    "TFFFormer": Settings(_TOKENS),
    "TSformerSA": Settings(
        {**_TOKENS, "wavelet_frequencies": (8.0, 12.0)},
        exempt={"test_missing_sampling_rate": "only 3-D input needs the rate"},
    ),
    "CSTTVA": Settings(_CST),
    "CSTTVADRTL": Settings(_CST),
}
