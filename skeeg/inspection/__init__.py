"""Look inside fitted models: features, class activation maps and channel saliency."""

from skeeg.inspection._layers import grad_cam, layer_features, list_layers
from skeeg.inspection._saliency import channel_saliency

__all__ = ["channel_saliency", "grad_cam", "layer_features", "list_layers"]
