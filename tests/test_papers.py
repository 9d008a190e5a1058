"""The papers' scripts, through their real-data branches on small files in the published layouts."""

import functools
import itertools
import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skeeg import datasets, nn
from skeeg.ssvep import FBCCA
from tests.datasets import layouts
from tests.tiny_clip import TINY_CLIP, save_tiny_clip

EXAMPLES = Path(__file__).parents[1] / "examples"
LABELS = np.tile([0, 1, 0, 0], 10)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two subjects of each data set, and a CLIP."""
    root, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    labels = np.tile([2, 1, 2, 2], (2, 10))
    for subject in (1, 2):
        for task in ("Plane", "Car", "People"):
            layouts.write_neubci(root / "neubci" / task, subject, LABELS)
        layouts.write_ucsd(root / "ucsd" / f"s{subject}.mat", subject)
        layouts.write_benchmark(root / "benchmark" / f"S{subject}.mat", subject, n_blocks=1)
        for run in "ab":
            noise = {f"EEGdata{block}": rng.normal(size=(64, 2200)) for block in (1, 2)}
            path = root / "tsinghua" / f"sub{subject}{run}.mat"
            layouts.write_tsinghua_rsvp(path, class_labels=labels, **noise)
            path = root / "physionet" / f"rsvp_10Hz_0{subject + 1}{run}.edf"
            layouts.write_physionet(path, targets=range(1, 30, 3))
    (root / "clip.json").write_text(json.dumps(TINY_CLIP))
    return root


@pytest.fixture
def quick(monkeypatch):
    """Few channels, and of each run only the first fold."""
    from paper_tables import Run

    folds = Run.folds
    monkeypatch.setattr(Run, "folds", lambda run: itertools.islice(folds(run), 1))
    for name, options in {
        "load_neubci": {"channels": [0, 1], "tmax": 0.2},
        "load_tsinghua_rsvp": {"channels": [0, 1, 2], "tmax": 0.2},
    }.items():
        monkeypatch.setattr(datasets, name, functools.partial(getattr(datasets, name), **options))


@pytest.fixture
def script(monkeypatch, capsys):
    """Run a script, and return what it printed."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments), "--output", "out"])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


def planned(name, *arguments):
    """The runs of each of a script's tables."""
    paper = runpy.run_path(str(EXAMPLES / f"{name}.py"))["paper"]
    paper.options = paper.parser.parse_args([*map(str, arguments), "--cache", "cache"])
    paper.options.tables = ["all"]
    return {table.name: runs for table, runs in paper.plan()}


def networks(method):
    parts = [method, *method.get_params().values()]
    return list({id(part): part for part in parts if isinstance(part, nn.NetClassifier)}.values())


def check_report(printed, tables):
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(
        f"{table}.{suffix}" for table in tables for suffix in ("csv", "png")
    )
    assert re.search(r"\d+ fits in all.*about \d+\.\d GB", printed.partition("\n\n")[0])
    assert not re.search(r"\bnan\b|n/a", printed, flags=re.I)


@pytest.mark.filterwarnings("ignore:.*HSLT")
@pytest.mark.parametrize(
    ("name", "folder", "options", "tables", "quoted"),
    [
        (
            "tsformer_sa",
            "neubci",
            "--task car",
            "comparison independent ablation independent-ablation last-layer cost other-task "
            "blocks wavelets",
            "88.42",
        ),
        ("tff_former", "neubci", "", "rsvp rsvp-ablation blocks", "88.05"),
        ("tff_former", "benchmark", "--ssvep --duration 0.15", "ssvep ssvep-ablation", "88.21"),
        (
            "cst_tva_drtl",
            "tsinghua",
            "--tsinghua",
            "subject-dependent cross-subject ablation cost",
            "93.07",
        ),
        (
            "one_shot_ssvep",
            "ucsd",
            "--durations 0.5",
            "comparison sources fusion domains subjects",
            "74.27",
        ),
    ],
    ids=["tsformer", "tff-rsvp", "tff-ssvep", "cst", "one-shot"],
)
def test_every_table_from_files(script, quick, files, name, folder, options, tables, quoted):
    tables = tables.split()
    printed = script(name, files / folder, *options.split(), "--epochs", 1, "--tables", *tables)
    check_report(printed, tables)
    assert re.search(rf"\d\.\d\d \[{quoted}\]", printed)


def test_cst_on_physionet(script, quick, files):
    chosen = ["--tables", "cross-subject", "sizes", "--methods", "xDAWN-SVM", "S=3"]
    printed = script("cst_tva_drtl", files / "physionet", "--epochs", 1, *chosen)
    check_report(printed, ["cross-subject", "sizes"])
    assert pd.read_csv("out/sizes.csv")["L"].tolist() == [128, 256, 512, 1024, 2048]
    assert re.search(r"xDAWN-SVM +[\d.]+ \[61\.37\]", printed)


@pytest.mark.filterwarnings("ignore:.*HSLT", "ignore:CLIP's zero-shot")
def test_elipformer_from_files(script, quick, files):
    pytest.importorskip("open_clip")
    save_tiny_clip("clip.pt")
    clip = ["--clip", files / "clip.json", "--pretrained", "clip.pt"]
    printed = script("elipformer", files / "neubci", *clip, "--epochs", 1, "--tables", "all")
    check_report(printed, ["comparison", "ablation", "two-tasks"])
    assert re.search(r"train_task=plane BA\n(.*\n)*M5 ELIPformer .*\[86\.75\]", printed)


def test_the_results_are_those_of_the_protocol_written_out(script, files):
    printed = script("one_shot_ssvep", files / "ucsd", "--durations", 0.1, "--methods", "FBCCA")
    assert "2 fits in all" in printed
    data = datasets.load_ucsd(files / "ucsd", 2, duration=0.1)
    expected = FBCCA(data.sfreq, data.frequencies).fit(data.X, data.y).score(data.X, data.y)
    saved = pd.read_csv("out/comparison.csv").set_index("subject")
    assert saved.loc[2, "accuracy"] == pytest.approx(100 * expected)
    assert f"{saved.accuracy.mean():.2f} ± {saved.accuracy.sem():.2f}" in printed


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("tsformer_sa", ["HDCA", "TSformer-SA"]),
        ("tff_former", ["TFF-Former"]),
        ("cst_tva_drtl", ["CST-TVA-DRTL"]),
        ("one_shot_ssvep", ["OS-SSVEP"]),
        ("elipformer", ["HDCA", "MDRM"]),
    ],
)
def test_without_a_folder_the_data_are_called_simulated(script, request, name, methods):
    if name == "elipformer":
        pytest.importorskip("open_clip")
    else:
        request.getfixturevalue("quick")
    printed = script(name, "--epochs", 1, "--methods", *methods)
    assert "(simulated data)" in printed
    assert all(path.stem.endswith("-simulated") for path in Path("out").iterdir())
    assert [path.name for path in Path().iterdir()] == ["out"]
    if name == "elipformer":
        assert "task * method: F(1, 14)" in printed


def test_tsformer_folds_follow_the_paper(files):
    plan = planned("tsformer_sa", files / "neubci")
    data = plan["comparison"][0].data
    for run in plan["blocks"]:
        for train, test in run.folds():
            new = data.subjects[train] == data.subjects[test[0]]
            assert len(set(data.tasks[np.r_[train, test]])) == 1
            assert (
                data.blocks[train[new]].max() == run.labels["blocks"] < data.blocks[test].min() == 5
            )
            assert data.y[train].mean() == 0.5 > data.y[test].mean()
    for run, task in zip(plan["other-task"], ("plane", "car", "people"), strict=True):
        for train, test in run.folds():
            others = train[data.subjects[train] != data.subjects[test[0]]]
            assert set(data.tasks[others]) == {task}


@pytest.mark.parametrize(
    ("name", "folder", "epochs", "shared"),
    [
        ("tsformer_sa", "neubci", 100, ["balance"]),
        ("tff_former", "neubci", 100, ["max_epochs", "lr", "batch_size", "weight_decay"]),
        ("cst_tva_drtl", "physionet", 1000, ["max_epochs", "lr", "batch_size", "balance"]),
        ("one_shot_ssvep", "ucsd", 100, []),
    ],
)
def test_no_baseline_is_trained_briefly(files, name, folder, epochs, shared):
    plan = planned(name, files / folder, "--device", "cpu")
    runs = [run for table, runs in plan.items() if table != "cost" for run in runs]
    nets = [net for run in runs for method in run.methods.values() for net in networks(method)]
    assert {net.device for net in nets} == {"cpu"}
    baselines = [net for net in nets if getattr(net, "recipe", None) != "paper"]
    assert min(net.max_epochs for net in baselines) >= epochs
    assert len({tuple(getattr(net, key) for key in shared) for net in baselines}) == 1


def test_mistakes_on_the_command_line_are_named(script, files, capsys):
    with pytest.raises(SystemExit, match="does not exist"):
        script("tsformer_sa", "typo")
    for arguments, message in [
        (["--methods", "EEG-Net"], "no methods ['EEG-Net'], only ['HDCA'"),
        (["--tables", "ssvep"], "needs another data set"),
    ]:
        with pytest.raises(SystemExit):
            script("tff_former", files / "neubci", *arguments)
        assert message in capsys.readouterr().err
    assert "rsvp: 22 fits" in script("tff_former", files / "neubci", "--plan")
    assert not Path("out").exists()
