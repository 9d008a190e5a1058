"""The share of an ELIPformer fit that is spent in CLIP, at the paper's sizes.

    python -m benchmarks.clip_share [EPOCHS]

CLIP is a ViT-B/32 with random weights, which cost as much as real ones. The fit has 50 epochs over
1,000 simulated trials of 100 images. It leaves out the first stage, which would lower the share.
That takes a quarter of an hour on one core. With fewer EPOCHS, their time is scaled to 50.
"""

import sys
import time

import open_clip  # noqa: F401  (importing is no part of a fit)
import torch

from skeeg.datasets import make_rsvp
from skeeg.nn import ELIPformer, PromptEncoder

N_EPOCHS = 50


def main() -> None:
    torch.set_num_threads(1)
    n_epochs = int(sys.argv[1]) if sys.argv[1:] else N_EPOCHS
    # With classes of equal size, undersampling leaves every trial in every epoch.
    data = make_rsvp(
        1, n_channels=64, target_rate=0.5, images=True, n_images=100, image_size=224, random_state=0
    )
    encoder = PromptEncoder(pretrained=None, device="cpu", verbose=False)
    epochs = {"pretrain_epochs": 0, "max_epochs": n_epochs}
    network = ELIPformer(width=128, shuffle_images=True, device="cpu", random_state=0, **epochs)
    start = time.process_time()
    encoder.fit(data.X)
    loaded = time.process_time()
    X = encoder.transform(data.X)
    encoded = time.process_time()
    print(
        f"{X}: CLIP loads in {loaded - start:.1f} s, encodes in {encoded - loaded:.1f} s",
        flush=True,
    )
    encoder.transform(data.X)
    repeated = time.process_time()
    print(f"The same images again, from the cache: {repeated - encoded:.2f} s", flush=True)
    network.fit(X, data.y)
    training, clip = time.process_time() - repeated, encoded - start
    print(f"{len(network.history_)} epochs: {training:.0f} s")
    share = clip / (clip + training * N_EPOCHS / n_epochs)
    print(f"Share of CLIP in {N_EPOCHS} epochs, loading included: {share:.1%}")


if __name__ == "__main__":
    main()
