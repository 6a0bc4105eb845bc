"""The experiments of the papers behind the methods, on public data.

Run from the repository's root: python -m benchmarks.papers DATA_FOLDER
The folder holds `sweets`, `wheat`, `jasper` and `usgs`. The output is Markdown.
"""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sorter
from sorter.progress import silent
from sorter.recordings.libraries import open_libraries
from sorter.teaching.sampling import Sampler
from sorter_models.arrays import Floats
from sorter_models.grading import GRADERS
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.object_classifier import Moments
from sorter_models.preprocessing import fit_steps
from sorter_models.preprocessing.reduction import REDUCTIONS
from sorter_models.samples import Samples
from sorter_models.training.choices import Choices
from sorter_models.training.fitting import fit_model, unmix_spectra
from sorter_models.training.object_fitting import TrainingObjects, fit_object_classifier

JASPER = "jasper/jasperRidge2_R198.hdr"


def table(title: str, heads: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(map(str, heads))} |\n|{'---|' * len(heads)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def library(*files: Path) -> Samples:
    return Sampler([], silent).samples(open_libraries(files, ()), None, 0)


def votes(data: Path) -> None:
    sweets, wheat = data / "sweets", data / "wheat"
    lessons = [
        {"scans": [(sweets, sweets / "train-mask.hdr")]},
        {"classes": {name: wheat / f"{name}.hdr" for name in ("var1", "var4")}},
    ]
    tests = [(sweets, sweets / "test-mask.hdr"), (wheat / "mixed.hdr", wheat / "mixed-truth.hdr")]

    def row(classifier: str, reduce: str) -> list[object]:
        cells: list[object] = [f"{reduce} + {classifier}"]
        for lesson, test in zip(lessons, tests, strict=True):
            model = sorter.train(**lesson, classifier=classifier, reduce=reduce, unknown="off")
            scores = sorter.evaluate(model, scans=[test])
            cells += [stage["accuracy"] for stage in (scores, scores["window"], scores["voted"])]
        return cells

    heads = ["", "sweets", "window", "object", "wheat", "window", "object"]
    pairs = product(("gml", "svm"), ("pca", "fuzzy"))
    table("Pixel accuracy before and after each vote", heads, (row(*pair) for pair in pairs))


def brightness(data: Path) -> None:
    lesson, test = (library(data / f"usgs/minerals-{part}.csv") for part in ("train", "test"))
    truth, gains = np.array(test.names)[test.targets], (0.5, 0.75, 1, 1.25, 1.5)

    def row(classifier: str) -> list[object]:
        model = fit_model(lesson, Choices(classifier=classifier))
        names = np.array(["", *model.classes])
        guesses = (names[label_spectra(model, gain * test.spectra)] for gain in gains)
        return [classifier, *(float(np.mean(guess == truth)) for guess in guesses)]

    methods = ("sam", "gp-oad", "svm-oad", "gp-se", "svm")
    table("Minerals under brighter and dimmer light", ["", *gains], map(row, methods))


def noise(data: Path) -> None:
    clean = library(data / "usgs/minerals-train.csv", data / "usgs/minerals-test.csv")
    folds, decibels = clean.folds(), (60, 50, 40, 30, 20, 10)
    level = np.sqrt(np.square(clean.spectra).mean(axis=1, keepdims=True))
    white = np.random.default_rng(0).normal(size=clean.spectra.shape) * level

    def accuracy(choices: Choices, snr_db: int) -> float:
        noisy, right = replace(clean, spectra=clean.spectra + white * 10 ** (-snr_db / 20)), []
        for fold in range(5):
            model, held = fit_model(noisy.take(folds != fold), choices), noisy.take(folds == fold)
            right += (label_spectra(model, held.spectra) == held.targets + 1).tolist()
        return float(np.mean(right))

    def row(classifier: str, steps: tuple[str, ...]) -> list[object]:
        choices = Choices(steps, "none", classifier=classifier)
        return [" + ".join([*steps, classifier]), *(accuracy(choices, snr) for snr in decibels)]

    pairs = product(
        ("logitboost", "gentleboost", "ls-svm"), ((), ("smooth=80",), ("derivative=80",))
    )
    heads = ["", *(f"{snr} dB" for snr in decibels)]
    table("Minerals under white noise, 5 folds by specimen", heads, (row(*pair) for pair in pairs))


def jasper_pixels(data: Path) -> tuple[Floats, Floats]:
    spectra, abundances = (
        np.hstack(sorter.open_recording(data / name).reflectance()).T
        for name in (JASPER, "jasper/abundances.hdr")
    )
    return spectra, abundances


def unmixing(data: Path) -> None:
    chosen = ("chlorite", "pyrophyllite", "quartz", "muscovite", "hematite", "goethite")
    lesson, test = (
        Sampler([], silent).samples(
            open_libraries([data / f"usgs/minerals-{part}.csv"], chosen), None, 0
        )
        for part in ("train", "test")
    )
    mixtures, shares = test.mixtures(2000, 0)
    shares = shares[:, [test.names.index(name) for name in lesson.names]]
    spectra, abundances = jasper_pixels(data)
    pure = np.flatnonzero(abundances[:5000].max(axis=1) > 0.9)
    purest = Samples(tuple("abcd"), spectra[pure], abundances[pure].argmax(axis=1), pure)
    cases = ((lesson, mixtures, shares), (purest, spectra[5000:], abundances[5000:]))

    def row(name: str, steps: tuple[str, ...] = ()) -> list[object]:
        cells: list[object] = [" + ".join([*steps, name])]
        for samples, mixed, truth in cases:
            grader = GRADERS[name].fit(samples, np.ones(mixed.shape[1], bool), steps, 0)
            cells.append(float(np.sqrt(np.square(unmix_spectra(grader, mixed) - truth).mean())))
        return cells

    rows = (row("wavelet"), row("wavelet", ("denoise",)), row("nnls"))
    table("Root mean square error of abundances", ["", "Mineral mixtures", "Jasper Ridge"], rows)


def ensemble(data: Path) -> None:
    """Batches of 20 pixels belong strongly, weakly or not at all to tree, water or soil."""
    spectra, abundances = jasper_pixels(data)
    folds = np.arange(len(spectra)) // 1000  # ten strips of ten lines

    def accuracy(name: str, scaling: str, components: int, material: int) -> float:
        scaled = fit_steps([scaling], spectra.astype(float), None)[1]
        pca = REDUCTIONS["pca"](scaled, components)
        points, share = pca.apply(scaled), abundances[:, material]
        belonging, random, batches = 1 + (share > 0) + (share > 0.8), np.random.default_rng(0), []
        for fold, label in product(range(10), (1, 2, 3)):
            rows = random.permutation(np.flatnonzero((folds == fold) & (belonging == label)))
            batches += [
                (fold, label, rows[at : at + 20]) for at in range(0, min(len(rows) - 19, 120), 20)
            ]
        strips, labels, rows = map(np.array, zip(*batches, strict=True))
        moments = Moments(points[rows].mean(axis=1), np.square(points[rows]).mean(axis=1))
        objects, right = TrainingObjects(pca, moments, labels, strips), []
        for fold in range(10):
            machine = fit_object_classifier(objects.take(strips != fold), name, "all", 0)
            held = objects.take(strips == fold)
            right += (machine.decide(held.moments)[0] == held.labels).tolist()
        return float(np.mean(right))

    settings = (("minmax", 3), ("maxabs", 5), ("standard", 7))
    rows = (
        [name, *(float(np.mean([accuracy(name, *pair, m) for m in range(3)])) for pair in settings)]
        for name in ("svm", "gradient-boosting", "perceptron", "gpc")
    )
    heads = ["", *(f"{scaling}, pca({count})" for scaling, count in settings)]
    table("Jasper Ridge batches, 10 folds by strip", heads, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    with threadpool_limits(1):
        for experiment in (votes, brightness, noise, unmixing, ensemble):
            experiment(data)


if __name__ == "__main__":
    main()
