"""Where `auto` gives up accuracy it says so, and the options that it prints take the other."""

import json
import shlex
from dataclasses import asdict

import pytest

import sorter
from sorter.web.teaching.training import alternative_note
from sorter_models.training import selection
from tests.support import call_sorter
from tests.teaching.lessons import BASE, DARKER, DIP, lesson, right_share


def trained(folder, *options, second=DARKER):
    scan, mask = lesson(folder, second)
    inputs = ("--scan", scan, "--mask", mask, "--unknown", "off")
    done = call_sorter("train", *inputs, "--out", folder / "m.model", *options)
    return sorter.load_model(folder / "m.model"), done


def merged(named, printed):
    """A printed option takes the place of the user's own of that name."""
    parts = f" {named} {printed}".split(" --")[1:]
    return shlex.split(" ".join({part.split()[0]: f"--{part}" for part in parts}.values()))


@pytest.mark.slow
def test_accuracy_given_up_to_last_is_printed_once_and_can_be_had(tmp_path):
    model, done = trained(tmp_path)
    told = model.training["alternatives"]["pixels"]
    assert told["reason"] == "changes"
    for row in (told["chosen"], told["other"]):
        assert row["method"] in done.stdout.partition("auto chose")[2]
        assert f"{row['error']:.2%}" in done.stdout
        assert f"{row['error_under_changes']:.2%}" in done.stdout
    assert "auto chose" not in done.stderr

    other, again = trained(
        tmp_path, *shlex.split(done.stdout.split("options: ")[1].splitlines()[0])
    )
    assert other.method == told["other"]["method"] != model.method
    assert "auto chose" not in again.stdout
    assert right_share(other, tmp_path, DARKER, 1) > right_share(model, tmp_path, DARKER, 1)
    assert right_share(other, tmp_path, DARKER, 0.75) < right_share(model, tmp_path, DARKER, 0.75)


@pytest.mark.slow
def test_python_users_get_a_warning_and_the_arguments(tmp_path, caplog):
    inputs = {"scans": [lesson(tmp_path, DARKER)], "unknown": "off"}
    told = sorter.train(**inputs).training["alternatives"]["pixels"]
    assert told["options"] in caplog.text
    assert sorter.train(**inputs, **told["arguments"]).method == told["other"]["method"]


@pytest.mark.slow
def test_a_choice_that_costs_nothing_is_not_remarked_on(tmp_path):
    model, done = trained(tmp_path, second=0.75 * BASE * (1 - 0.15 * DIP))
    assert "alternatives" not in model.training
    assert "auto chose" not in done.stdout + done.stderr


def with_figures(monkeypatch, figures):
    """The trials are real, but `figures` says how each has done."""
    real, trials = selection.try_pixel_methods, []

    def tried(*arguments):
        trials[:] = real(*arguments)
        for trial in trials:
            trial.accuracy, trial.lasting, trial.lines_per_second = figures(trial.method)
        return trials

    monkeypatch.setattr(selection, "try_pixel_methods", tried)
    return trials


@pytest.mark.slow
@pytest.mark.parametrize(
    ("named", "method"),
    [
        ("", "pca(16) + gml"),
        ("--object-classifier vote --components 4", "varied + pca(4) + svm(rbf)"),
        (
            "--max-bands 12 --preprocess drop=900-1000",
            "12 bands + drop=900-1000 + snv + pca(8) + gml",
        ),
        ("--preprocess snv --varied", "varied + snv + pca(8) + svm(rbf)"),
    ],
)
def test_the_options_give_a_method_that_was_too_slow(tmp_path, monkeypatch, named, method):
    trials = with_figures(monkeypatch, lambda own: (1, 1, 99) if own == method else (0.9, 0.9, 999))
    model, done = trained(tmp_path, *named.split())
    [wanted] = [trial.choices for trial in trials if trial.method == method]
    assert "only about 99 lines/s, and the line needs 670" in done.stdout
    monkeypatch.undo()
    options = merged(named, model.training["alternatives"]["pixels"]["options"])
    recipe = trained(tmp_path, *options)[0].training["recipe"]
    assert recipe == json.loads(json.dumps(asdict(wanted)))


def test_a_tie_among_object_classifiers_is_told_of(tmp_path, monkeypatch):
    results = {("vote", ""): 0.83, ("svm", "all"): 0.9}
    monkeypatch.setattr(selection, "try_object_methods", lambda *_: results)
    named = "--classifier lda --object-classifier auto"
    model, done = trained(tmp_path, *named.split())
    assert "vote, which gets 17.00% of the held-out objects wrong" in done.stdout
    options = merged(named, model.training["alternatives"]["objects"]["options"])
    assert trained(tmp_path, *options)[0].method == "lda; objects by svm(all)"


def test_the_page_offers_its_own_list_where_that_is_enough():
    rows = {"chosen": {"method": "lda", "error": 0.02}, "other": {"method": "gml", "error": 0.01}}

    def note(options, **arguments):
        told = rows | {"reason": "tie", "arguments": arguments, "options": options}
        return alternative_note("pixels", told)

    plain = note("--classifier gml", classifier="gml", object_classifier="auto")
    assert all(part in plain for part in ("2.00%", "1.00%", "choose the classifier gml"))
    options = "--classifier gml --components 16"
    assert note(options, classifier="gml", components=16).endswith(options)
