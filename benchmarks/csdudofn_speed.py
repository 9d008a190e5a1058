"""CSDuDoFN against its plain layers: 40 classes, 9 channels, 1 s at 250 Hz, batches of 32."""

from collections.abc import Callable

import torch

from benchmarks.plain_csdudofn import plain_paths
from benchmarks.timing import best_times
from skeeg.nn.modules import CSDuDoFN


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    net = CSDuDoFN(9, 250, 40)
    bands, maps, y = torch.randn(32, 3, 9, 250), torch.randn(32, 40, 8, 9), torch.arange(32)
    planes = maps @ bands[:, :1]
    optimizer = torch.optim.Adam(net.parameters(), lr=2e-4, fused=True)

    def step(paths: Callable[[], torch.Tensor]) -> None:
        optimizer.zero_grad()
        logits = paths()
        sum(
            torch.nn.functional.cross_entropy(each, y) for each in (*logits, logits.sum(0))
        ).backward()
        optimizer.step()

    ours, plain = best_times(
        lambda: step(lambda: net.path_logits(bands, maps)),
        lambda: step(lambda: plain_paths(net, bands, planes)),
    )
    print(f"training step: {plain / ours:.1f} times faster ({1e3 * ours:.0f} ms)")
    net.eval()
    with torch.no_grad():
        ours, plain = best_times(
            lambda: net(bands, maps), lambda: plain_paths(net, bands, planes).sum(0)
        )
    print(f"prediction: {plain / ours:.1f} times faster ({1e3 * ours:.1f} ms)")
    stored = maps.nbytes + bands[:, 0].nbytes
    print(f"MLST inputs, with the band they map: {planes.nbytes / stored:.1f} times less memory")


if __name__ == "__main__":
    main()
