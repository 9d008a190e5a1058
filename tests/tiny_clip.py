"""A CLIP small enough for any test. It needs no network."""

TINY_CLIP = {
    "embed_dim": 8,
    "vision_cfg": {"image_size": 16, "patch_size": 8, "width": 12, "head_width": 6, "layers": 1},
    "text_cfg": {"context_length": 12, "width": 8, "heads": 2, "layers": 1},
}


def tiny_encoder(**params):
    """A PromptEncoder that gives 5 tokens of width 12, by default from random weights."""
    from skeeg.nn import PromptEncoder

    return PromptEncoder(**{"model": TINY_CLIP, "pretrained": None, "verbose": False, **params})


def save_tiny_clip(path, seed=0):
    """Write a checkpoint for ``tiny_encoder(pretrained=path)``, and return its open_clip model."""
    import open_clip
    import torch

    with torch.random.fork_rng():
        torch.manual_seed(seed)
        model = open_clip.CLIP(**TINY_CLIP).eval()
    torch.save(model.state_dict(), path)
    return model
