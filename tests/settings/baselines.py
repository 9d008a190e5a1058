"""Tiny sizes for the comparison networks and the transfer schemes."""

from tests.contract.cases import Settings


def tiny(inert=(), exempt=None, **sizes):
    return Settings({"batch_size": 48, **sizes}, inert=inert, exempt=exempt or {})


# The second stage's parameters change nothing before adapt; tests/nn holds tests of each.
SETTINGS = {
    "DeepConvNet": tiny(n_filters=2),
    "EEGInception": tiny(n_filters=2, max_epochs=1),
    "EEGConformer": tiny(width=4, n_heads=1, n_layers=1, max_epochs=1),
    "MCNN": tiny(n_spatial_filters=4, n_filters=4, n_hidden=16),
    "OCLNN": tiny(),
    "LeeNet": tiny(n_filters=2),
    "PLNet": tiny(n_filters=2),
    "PPNN": tiny(n_filters=2),
    "HCANN": tiny(n_filters=1, n_early_layers=1, n_late_layers=1, max_epochs=1),
    "HSLT": tiny(
        width=4,
        inner_width=4,
        n_heads=1,
        n_layers=1,
        max_epochs=1,
        exempt={"test_epochs_equal_their_array": "only the Epochs say where the electrodes are"},
    ),
    "TCNT": tiny(width=16, n_heads=1, n_layers=1, max_epochs=1),
    "STSTNet": tiny(pooled_sfreq=8.0, n_frequencies=5, width=15, graph_width=2, max_epochs=1),
    "CompactCNN": tiny(n_filters=4),
    "GuneyDNN": tiny(n_filters=4, inert=("adapt_dropout",)),
    "EnsembleDNN": tiny(n_filters=4, max_epochs=1),
    "DANN": tiny(),
    "ATLDCN": tiny(max_epochs=1, inert=("scheme",)),
    "SFSA": tiny(generator_steps=2, inert=("alignment_weight", "generator_steps", "reinitialize")),
}
