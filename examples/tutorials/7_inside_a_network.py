"""
Look inside a network
=====================

Train EEGNet to detect targets, and ask when and where it finds its evidence. The data are
**simulated**, so the answer is known: an N2, and then a P300 over the parietal cortex.
"""

# %%
# Train
# -----
# A network is an estimator like any other. Here the last training trials are its validation set.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score

from skeeg.datasets import make_rsvp
from skeeg.inspection import channel_saliency, grad_cam, layer_features, list_layers
from skeeg.nn import EEGNet
from skeeg.plotting import plot_embedding, plot_erp, plot_topography, plot_training

data = make_rsvp(n_subjects=1, n_channels=16, sfreq=64, target_rate=0.1, snr=2, random_state=0)
train = data.blocks < 4
X, y = data.X[~train], data.y[~train]
names = np.where(y, "target", "non-target")

network = EEGNet(sfreq=data.sfreq, max_epochs=30, validation_fraction=0.15, random_state=0)
network.fit(data.X[train], data.y[train])
print(f"ROC AUC on the last block: {roc_auc_score(y, network.decision_function(X)):.2f}")
plot_training(network)

# %%
# When and where
# --------------
# :func:`~skeeg.inspection.grad_cam` spreads the evidence for a class over time; a time-locked
# response needs ``weighting="step"``. :func:`~skeeg.inspection.channel_saliency` flattens one
# electrode at a time, and so works for any classifier. Both show what the model uses, which need
# not be where the response is largest: a channel may serve to cancel noise.

targets = X[y == 1]
when = grad_cam(network, targets, "pooling", target=1, weighting="step").mean(axis=0)
where = channel_saliency(network, targets, target=1)

_, axes = plt.subplot_mosaic("ac;bc", figsize=(8, 4.4), width_ratios=[3, 2])
plot_erp(X, names, sfreq=data.sfreq, channels=["Pz"], ch_names=data.ch_names, ax=axes["a"])
axes["b"].sharex(axes["a"])
axes["b"].fill_between(np.arange(len(when)) / data.sfreq, when, color="C1")
axes["b"].set(xlabel="time (s)", ylabel="Grad-CAM")
plot_topography(where, data.ch_names, ax=axes["c"]).set_title("Channel saliency")

# %%
# Layer by layer
# --------------
# :func:`~skeeg.inspection.list_layers` names the layers, with the shapes of their outputs.

list_layers(network, X)

# %%
# t-SNE of the test block, before the network and after its last convolution:

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.6))
plot_embedding(X.reshape(len(X), -1), names, ax=left).set_title("Input")
plot_embedding(layer_features(network, X, "separable"), names, ax=right).set_title("Features")
plt.show()
