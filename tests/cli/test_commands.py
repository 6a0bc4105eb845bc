import json
import re
import shlex
import subprocess
import sys

import pytest

import sorter
from sorter.bench import machine, workloads
from sorter_models.classifiers import CLASSIFIERS, Method, linear
from tests.rig.line import stop
from tests.rig.plant import watching
from tests.support import (
    SORTER,
    call_sorter,
    code_blocks,
    free_port,
    read_image,
    run_sorter,
    started,
)


@pytest.mark.slow
def test_the_readme_the_api_page_and_the_rehearsal_work_as_written(tmp_path):
    [tour] = [block for block in code_blocks("README.md", "sh") if "sorter simulate" in block]
    commands = [line for line in tour.splitlines() if line.startswith("sorter ")]
    for command in commands:
        printed = call_sorter(*shlex.split(command, comments=True)[1:], cwd=tmp_path).stdout
        assert "simulated" in printed
    assert len(commands) == 5
    script = "\n".join(code_blocks("docs/python.md", "python"))
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"lemon" in done.stdout

    [text], port = code_blocks("docs/control.md", "toml"), free_port()
    text = text.replace("4840", str(free_port())) + f"[publish]\naddress = {port}\n"
    text += f"[actuator]\naddress = {free_port()}\n[dashboard]\nport = 0"
    (line := tmp_path / "line.toml").write_text(text)
    with (
        started(*SORTER, "actuator", line),
        started(*SORTER, "run", line) as process,
        watching(port) as watcher,
    ):
        watcher.until(lambda status: status["ready"])
        call_sorter("control", line, "recipe", "juice")
        watcher.until(lambda status: status["lines"] > 900)  # more than the recording has
        status = stop(process, watcher)
    assert status["rehearsal"] == ["replay", "simulated valves"]
    assert status["actuator"]["fired"] > 0
    assert "not citrus" in {item["rule"] for item in watcher.messages["object"]}


def test_the_demo_ends_with_its_score_and_picture(tmp_path):
    printed = run_sorter("demo", "--seconds", 2, "--no-browser", "--port", 0, cwd=tmp_path).stdout
    right, total = map(int, re.search(r"labelled right: (\d+) of (\d+)", printed).groups())
    assert right >= 0.9 * total > 10
    assert float(re.search(r"RMSE of (.*) Brix", printed)[1]) < 0.5
    assert int(re.search(r"(\d+) hit by air", printed)[1]) > 0
    assert int(re.search(r"foreign pieces: (\d+) stopped", printed)[1]) > 0
    rejected = dict(re.findall(r"^  (\w[\w ]*?) +[\d.]+% +([\d.]+)%$", printed, re.MULTILINE))
    assert float(rejected["bruised fruit"]) > 50 > float(rejected["sound tomato"])
    assert float(rejected["foreign"]) > 0
    assert "simulated" in printed
    assert (tmp_path / re.search(r"Picture: (.*)", printed)[1]).is_file()


@pytest.mark.slow
def test_the_ore_demo_sorts_by_grade(tmp_path):
    printed = run_sorter(
        "demo", "--scene", "ore", "--seconds", 1, "--no-browser", "--port", 0, cwd=tmp_path
    ).stdout
    assert float(re.search(r"iron grade: (.*)", printed)[1]) < 0.15
    assert int(re.search(r"(\d+) hit by air", printed)[1]) > 0


def test_a_clustered_mask_teaches(belt, tmp_path):
    mask = tmp_path / "mask.hdr"
    assert "cluster 3" in call_sorter("cluster", belt.scan, "--out", mask).stdout
    call_sorter("cluster", belt.scan, "--out", mask, "--names", "background,goods,goods")
    assert (
        "not an earlier" in call_sorter("cluster", belt.scan, "--out", belt.mask, fails=True).stderr
    )
    assert (read_image(mask) > 1).tolist() == (belt.labels > 0).tolist()
    assert sorter.train(scans=[(belt.scan, mask)], classifier="gml").classes == ("goods",)


@pytest.fixture
def short_benchmark(monkeypatch):
    monkeypatch.setattr(workloads, "_MOST_LINES", 300)
    monkeypatch.setattr(machine, "_SERVICE_S", 0.2)


def test_the_benchmark_compares_like_with_like(short_benchmark):
    result = json.loads(call_sorter("bench", "--rounds", 1, "--pixels", 128, "--json").stdout)
    assert (result["pixels"], result["bands"], result["method"]) == (128, 224, "pca(8) + gml")
    assert result["label_agreement"] > 0.99


def test_the_benchmark_times_a_users_model(belt, short_benchmark):
    text = call_sorter("bench", "--rounds", 1, "--model", belt.model, "--threads", 2).stdout
    assert "640 pixels by 12 bands, pca(8) + gml, unknown off, 2 threads" in text
    assert "ring to subscriber" in text
    assert "scikit-learn" not in text


def test_help_loads_no_heavy_library():
    script = "import sys, sorter.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_classifier_of_the_architecture_page_sorts(belt, monkeypatch):
    names = vars(linear) | {"CLASSIFIERS": {}, "Method": Method}
    exec(code_blocks("docs/architecture.md", "python")[0], names)
    monkeypatch.setitem(CLASSIFIERS, *names["CLASSIFIERS"].popitem())
    scans = [(belt.scan, belt.mask)]
    model = sorter.train(scans=scans, classifier="nearest-mean", unknown="off")
    assert sorter.evaluate(model, scans=scans)["accuracy"] == 1


def test_the_help_names_every_classifier_of_the_table(monkeypatch):
    monkeypatch.setitem(CLASSIFIERS, "newcomer", CLASSIFIERS["lda"])
    assert re.search(
        r"gml,\s+svm,.*wavelet\s+or\s+newcomer", call_sorter("train", "--help").stdout, re.S
    )
