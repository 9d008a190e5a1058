"""Downloads, against a server on loopback. Every call passes it as the mirror."""

import hashlib
import http.server
import io
import tarfile
import threading
import zipfile
from types import SimpleNamespace

import pytest

from skeeg import datasets
from skeeg.datasets import _download, _tsinghua_rsvp, _ucsd
from tests.datasets import layouts


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    site = SimpleNamespace(root=tmp_path / "site", requests=[], hang_up=False)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, *args):
            super().__init__(*args, directory=site.root)

        def copyfile(self, source, output):
            output.write(source.read(1000 if site.hang_up else -1))

        def log_request(self, *args):
            site.requests.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        site.options = {"download": True, "mirror": f"http://127.0.0.1:{running.server_port}/"}
        yield site
        running.shutdown()


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def names(folder):
    return sorted(path.name for path in folder.rglob("*"))


def test_only_missing_files_are_fetched_and_only_when_asked(server, tmp_path, capsys):
    layouts.write_benchmark(server.root / "S2.mat", 2, n_blocks=1)
    layouts.write_benchmark(tmp_path / "mine" / "old" / "s1.mat", 1, n_blocks=1)
    with pytest.raises(FileNotFoundError):
        datasets.load_benchmark(tmp_path / "mine", [1, 2], mirror=server.options["mirror"])
    assert server.requests == []
    for _ in range(2):
        data = datasets.load_benchmark(tmp_path / "mine", [1, 2], **server.options)
    assert server.requests == ["/S2.mat"]
    assert data.X[-1].min() > 2000
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["absent", "cut off"])
def test_a_failed_download_keeps_nothing(server, tmp_path, fault):
    layouts.write_ucsd(server.root / ("other" if fault == "absent" else "S1.mat"))
    server.hang_up = True
    with pytest.raises(OSError, match=r"Could not download http://127.*S1\.mat"):
        datasets.load_benchmark(tmp_path / "mine", 1, **server.options)
    assert names(tmp_path / "mine") == []


def test_ucsd_is_checked_against_its_git_id(server, tmp_path, monkeypatch):
    (tmp_path / "empty").touch()
    assert _download._git_blob_id(tmp_path / "empty") == "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391"
    layouts.write_ucsd(server.root / "s1.mat")
    with pytest.raises(OSError, match="not the published 207bfed4"):
        datasets.load_ucsd(tmp_path / "mine", 1, **server.options)
    assert names(tmp_path / "mine") == []
    monkeypatch.setitem(_ucsd._GIT_BLOBS, 1, _download._git_blob_id(server.root / "s1.mat"))
    assert len(datasets.load_ucsd(tmp_path / "mine", 1, **server.options).X) == 24


def test_a_tar_archive_unpacks_only_inside_the_folder(server, tmp_path):
    source = server.root / "source"
    layouts.write_beta(source, n_blocks=1)
    with tarfile.open(server.root / "S11-S20.tar.gz", "w:gz", compresslevel=1) as archive:
        archive.add(source, "S11-S20/S11.mat")
        for name in ("../S12.mat", str(tmp_path / "S13.mat"), "../notes.txt", "S15.mat"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
        link = tarfile.TarInfo("S14.mat")
        link.type, link.linkname = tarfile.SYMTYPE, str(source)
        archive.addfile(link)
    mine = tmp_path / "mine"
    mine.mkdir()
    (mine / "S15.mat").write_text("already here")
    assert len(datasets.load_beta(mine, 11, **server.options).X) == 40
    assert names(mine) == ["S11.mat", "S12.mat", "S13.mat", "S15.mat"]
    assert (mine / "S15.mat").read_text() == "already here"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine", "site"]


def test_tsinghua_archives_are_checked_and_unpacked(server, tmp_path, monkeypatch):
    layouts.write_tsinghua_rsvp(server.root / "source")
    cap, packed = server.root / "64-channels.loc", server.root / "S61-S64.mat.zip"
    cap.write_text("".join(f"{number} 0 0 E{number}\n" for number in range(1, 65)))
    with zipfile.ZipFile(packed, "w") as archive:
        for name in ("sub64A.mat", "..\\sub64B.mat"):
            archive.write(server.root / "source", name)
    monkeypatch.setitem(_tsinghua_rsvp._SHA256, cap.name, sha256(cap))
    with pytest.raises(OSError, match=r"S61-S64\.mat\.zip: SHA256"):
        datasets.load_tsinghua_rsvp(tmp_path / "mine", 64, **server.options)
    monkeypatch.setitem(_tsinghua_rsvp._SHA256, packed.name, sha256(packed))
    data = datasets.load_tsinghua_rsvp(tmp_path / "mine", 64, channels="E2", **server.options)
    assert data.X.shape == (160, 1, 120)
    assert names(tmp_path / "mine") == ["64-channels.loc", "sub64A.mat", "sub64B.mat"]


def test_physionet_follows_the_published_sums(server, tmp_path):
    files = [f"10-Hz/rsvp_10Hz_{run}.edf" for run in ("02a", "02b", "03a")]
    for name in files:
        layouts.write_physionet(server.root / name)
    sums = [f"{sha256(server.root / name)} {name}" for name in files[:2]]
    sums += [f"{'0' * 64} {name}" for name in (files[2], "RECORDS", "5-Hz/rsvp_5Hz_02a.edf")]
    (server.root / "SHA256SUMS.txt").write_text("\n".join(sums))
    for _ in range(2):
        assert len(datasets.load_physionet_rsvp(tmp_path / "mine", 2, **server.options).X) == 60
    assert server.requests == [f"/{name}" for name in ("SHA256SUMS.txt", *files[:2])]
    with pytest.raises(OSError, match=r"03a\.edf: SHA256"):
        datasets.load_physionet_rsvp(tmp_path / "mine", 3, **server.options)
