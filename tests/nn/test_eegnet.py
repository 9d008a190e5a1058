import pytest
import torch
from torch.testing import assert_close

from skeeg.datasets import make_rsvp
from skeeg.nn import EEGNet, modules
from tests.nn.literal import count, noise, shaken


@pytest.mark.parametrize(
    ("n_times", "params", "expected"), [(128, {}, 2_258), (250, {"sfreq": 250}, 2_842)]
)
def test_parameter_count(n_times, params, expected):
    assert count(modules.EEGNet(64, n_times, 2, **params)) == expected


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("n_times", "length"), [(128, 64), (63, 64), (250, 125), (40, 90), (40, 1)]
)
def test_same_weights_give_the_logits_of_braindecode(n_times, length):
    models = pytest.importorskip("braindecode.models")
    ours = shaken(modules.EEGNet(6, n_times, 3, kernel_length=length, dropout=0.0))
    ours.constrain()
    theirs = models.EEGNet(
        n_chans=6,
        n_times=n_times,
        n_outputs=3,
        kernel_length=length,
        drop_prob=0.0,
        batch_norm_momentum=0.1,
    ).double()
    theirs.apply(lambda layer: getattr(layer, "reset_running_stats", bool)())
    with torch.no_grad():
        for own, other in zip(ours.parameters(), theirs.parameters(), strict=True):
            other.copy_(own.view_as(other))
    x = noise(5, 6, n_times) + 0.5
    # The pass in training mode also moves the statistics that the second pass uses.
    for training in (True, False):
        logits = [module.train(training)(x) for module in (ours, theirs)]
        assert_close(*logits, rtol=1e-5, atol=1e-6)
        kernels = [next(module.parameters()) for module in (ours, theirs)]
        gradients = torch.autograd.grad(sum(logits).sin().sum(), kernels)
        assert_close(gradients[0], gradients[1].squeeze(1, 2), rtol=1e-5, atol=1e-6)


def test_norms_stay_capped_in_fit_and_adapt():
    data = make_rsvp(1, n_blocks=1, n_trials=60, target_rate=0.3, sfreq=64, random_state=0)
    X, y = data.X, data.y
    model = EEGNet(sfreq=64, max_epochs=3, lr=0.1, random_state=0).fit(X, y)
    for module in (model.module_, model.adapt(X, y, max_epochs=3, lr=0.5).module_):
        assert module.classifier.weight.norm(dim=1).max().item() == pytest.approx(0.25, abs=1e-5)
        assert module.filters.spatial.weight.norm(dim=1).max() <= 1 + 1e-5
