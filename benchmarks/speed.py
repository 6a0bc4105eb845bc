"""The sorter against its peers, in turns, on the same lines.

Run from the repository's root, after `pip install -e '.[peers]'`:
python -m benchmarks.speed [sorting] [defaults] [bands] [service] [svm] [classifiers]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import sorter
from benchmarks.arithmetic import multiply
from benchmarks.peers import NumpyByHand, OnnxRuntime, SpectralPython
from benchmarks.report import judge, print_machine, print_times
from sorter.bench import service, workloads
from sorter.bench.peer import LibrarySorter, training_pixels
from sorter.bench.timing import Route, take_turns, us_per_line
from sorter.defaults import LINE_RATE, WINDOW_LINES
from sorter_models.arrays import Array
from sorter_models.classifiers import CLASSIFIERS, Lesson
from sorter_models.classifiers.svm import KERNELS, SupportVectorMachine, make_estimator
from sorter_models.stages import apply_all

LIBRARIES = {
    "scikit-learn": LibrarySorter,
    "Spectral Python": SpectralPython,
    "ONNX Runtime": OnnxRuntime,
}
BLOCKS = (3, 5, 15, 30)
LEAST_AGREEMENT = 0.995
BARE = "PCA's multiplications alone"


class Benchmarks:
    def __init__(self, rounds: int) -> None:
        scene = workloads.ore_scene()
        self.rounds, self.belt = rounds, workloads.busy_belt(scene)
        self.lesson = workloads.lesson(scene)
        self.pixels = training_pixels(*self.lesson)
        self.train = partial(sorter.train, scans=[self.lesson])
        self.model = self.train(classifier="gml", unknown="off")
        shape, size = self.belt.raw.shape, self.belt.raw.nbytes >> 20
        print(f"{shape} lines, bands and pixels; {size} MiB; {self.belt.covered:.0%} covered")

    def sorting(self) -> None:
        raw, routes, notes = self.belt.raw, {}, {}
        for name, model in (("off", self.model), ("on", self.train(classifier="gml"))):
            feed = sorter.Pipeline(model, self.belt.calibration).feed
            routes[f"sorter, unknown {name}"] = Route(feed, raw, 1)
            routes[f"sorter, unknown {name}, blocks"] = Route(feed, raw, WINDOW_LINES)
        ours = sorter.Pipeline(self.model, self.belt.calibration).feed(raw)
        for name, kind in (*LIBRARIES.items(), ("NumPy by hand", NumpyByHand)):
            peer = kind(self.belt.calibration, *self.pixels)
            routes[name] = self._in_its_best_blocks(peer)
            agreement = agree(ours.pixels, in_blocks(peer.classify, raw))
            notes[name] = f"blocks of {routes[name].step}; {agreement:.2%} of labels the same"
        voted = agree(ours.window, in_blocks(peer.sort, raw))
        notes["NumPy by hand"] += f", {voted:.2%} after the window vote"
        routes["NumPy by hand, one vote a block"] = Route(
            partial(LibrarySorter.sort, peer), raw, WINDOW_LINES
        )
        routes["plain read"] = Route(np.max, raw, WINDOW_LINES)
        routes[BARE] = Route(multiply, raw, WINDOW_LINES)
        print_times(times := take_turns(routes, self.rounds), notes)

        fastest = min((times[name] for name in LIBRARIES), key=np.median)
        judge(f"the fastest library / {BARE}", fastest / times[BARE], least=12)
        for ending in ("", ", blocks"):
            off, on = (times[f"sorter, unknown {name}{ending}"] for name in ("off", "on"))
            judge(f"the fastest library / sorter{ending}", fastest / off, least=12)
            judge(f"NumPy by hand / sorter{ending}", times["NumPy by hand"] / off, least=4)
            judge(f"sorter / plain read{ending}", off / times["plain read"], most=5)
            judge(f"unknown on / off{ending}", on / off, most=1.5)

    def bands(self) -> None:
        """With the defaults but for the classifier, so unknown detection is on."""
        raw, calibration = self.belt.raw, self.belt.calibration
        few = self.train(classifier="gml", max_bands=24)
        kept, (spectra, labels) = few.kept, self.pixels
        sent, dark, gain = (
            np.ascontiguousarray(raw[:, kept]),
            calibration.dark[kept],
            calibration.gain[kept],
        )
        span = np.divide(1, gain, where=gain > 0, out=np.zeros_like(gain))
        narrow = sorter.calibrate(dark, dark + span, wavelengths_nm=few.wavelengths_nm[kept])
        routes = {
            "all bands": Route(
                sorter.Pipeline(self.train(classifier="gml"), calibration).feed, raw, 1
            ),
            "24 of them": Route(sorter.Pipeline(few, calibration).feed, raw, 1),
            "24 of them, blocks": Route(sorter.Pipeline(few, calibration).feed, raw, WINDOW_LINES),
            "a camera that sends 24": Route(sorter.Pipeline(few, narrow).feed, sent, 1),
        }
        untested = replace(few, unknown=None, belt_test=None, novelty_test=None)
        plain = sorter.Pipeline(untested, calibration).feed
        routes["24, unknown off"] = Route(plain, raw, 1)
        routes["24, unknown off, blocks"] = Route(plain, raw, WINDOW_LINES)
        for name, kind in LIBRARIES.items():
            routes[name] = self._in_its_best_blocks(kind(calibration, spectra, labels))
            routes[f"{name}, 24"] = self._in_its_best_blocks(
                kind(narrow, spectra[:, kept], labels), sent
            )
        print_times(times := take_turns(routes, self.rounds))
        ours = times["24 of them"]
        judge("all bands / 24", times["all bands"] / ours, least=2.5)
        for ending, least in (("", 25), (", 24", 1)):
            fastest = min((times[name + ending] for name in LIBRARIES), key=np.median)
            for route in ("24 of them", "24, unknown off", "24, unknown off, blocks"):
                judge(f"the fastest library{ending} / {route}", fastest / times[route], least=least)

    def defaults(self) -> None:
        """The model that training chooses by itself."""
        model, calibration = self.train(), self.belt.calibration
        routes = {model.method: Route(sorter.Pipeline(model, calibration).feed, self.belt.raw, 1)}
        for name, kind in LIBRARIES.items():
            routes[name] = self._in_its_best_blocks(kind(calibration, *self.pixels))
        print_times(times := take_turns(routes, self.rounds))
        fastest = min((times[name] for name in LIBRARIES), key=np.median)
        judge("the fastest library / the default model", fastest / times[model.method], least=1)

    def service(self) -> None:
        peer = self._in_its_best_blocks(LibrarySorter(self.belt.calibration, *self.pixels))
        theirs, ours = np.zeros((2, self.rounds))
        with service.on_disk(self.belt) as recording:
            for turn in range(self.rounds):
                theirs[turn] = take_turns({"": peer}, 1)[""][0]
                ours[turn] = 1e6 / service.unpaced_rate(recording, self.model, 18_000)
        print_times({"the whole service": ours, f"scikit-learn, blocks of {peer.step}": theirs})
        judge("scikit-learn / the whole service", theirs / ours, least=10)

    def svm(self) -> None:
        """The sorter does its whole job. `predict` gets the features ready made."""
        model = self.train(classifier="svm", unknown="off")
        spectra, labels = self.pixels
        random = np.random.default_rng(0)
        drawn = np.concatenate(
            [
                random.permutation(np.flatnonzero(labels == label))[: CLASSIFIERS["svm"].per_class]
                for label in np.unique(labels)
            ]
        )
        taught, targets = apply_all(model.stages, spectra[drawn].astype(float)), labels[drawn]
        machine = SupportVectorMachine.fit(Lesson(taught, targets, np.full(len(drawn), -1)))
        centre = taught.mean(axis=0)
        svc = make_estimator(taught - centre, "rbf").fit(taught - centre, targets)
        assert len(svc.support_) == len(machine.support.vectors)

        raw = self.belt.raw
        feed = sorter.Pipeline(replace(model, classifier=machine), self.belt.calibration).feed
        few = self.belt.calibration.reflectance(raw[300:360]).transpose(0, 2, 1)
        features = apply_all(model.stages, few) - centre

        def predict(lines: Array) -> Array:
            return svc.predict(lines.reshape(-1, lines.shape[2])).reshape(len(lines), -1)

        same = agree(feed(raw[300:360]).pixels, predict(features))
        routes = {"sorter": Route(feed, raw, 1), "predict": Route(predict, features, WINDOW_LINES)}
        note = f"{len(svc.support_)} support vectors; {same:.2%} of labels the same"
        print_times(times := take_turns(routes, self.rounds), {"predict": note})
        judge(
            "scikit-learn's predict / sorter, RBF SVM", times["predict"] / times["sorter"], least=20
        )

    def classifiers(self) -> None:
        """With their defaults, so unknown is on."""
        covered = fully_covered(self.belt)
        choices = [
            (name, k) for name in CLASSIFIERS for k in (KERNELS if name == "svm" else [None])
        ]
        print()
        for name, kernel in choices:
            model = self.train(classifier=name, kernel=kernel)
            feed = sorter.Pipeline(model, self.belt.calibration).feed
            rates = 1e6 / take_turns({"": Route(feed, covered, 1)}, 3)[""]
            share = np.mean(feed(covered).pixels > 0)
            judge(f"lines/s, {name} {kernel or ''} ({share:.0%} covered)", rates, least=LINE_RATE)

    def _in_its_best_blocks(self, peer: LibrarySorter, raw: Array | None = None) -> Route:
        raw = self.belt.raw if raw is None else raw
        sample = raw[:300]
        with threadpool_limits(1):
            tries = [(us_per_line(Route(peer.sort, sample, step)), step) for step in BLOCKS * 3]
        return Route(peer.sort, raw, min(tries)[1])


def fully_covered(belt: workloads.Workload) -> Array:
    """Each column's rocks end to end. A column that has none borrows its nearest neighbour's."""
    dark, gain = belt.calibration.dark, belt.calibration.gain
    span = np.divide(1, gain, where=gain > 0, out=np.zeros_like(gain))
    (with_rocks,) = belt.truth.any(axis=0).nonzero()
    raw = np.empty_like(belt.raw[:300])
    for pixel in range(raw.shape[2]):
        column = with_rocks[np.abs(with_rocks - pixel).argmin()]
        lines = np.resize(belt.truth[:, column].nonzero()[0], len(raw))
        reflectance = (belt.raw[lines, :, column] - dark[:, column]) * gain[:, column]
        raw[:, :, pixel] = (dark[:, pixel] + reflectance * span[:, pixel]).clip(min=0)
    return raw


def in_blocks(work: Callable[[Array], Array], raw: Array) -> Array:
    return np.concatenate([work(block) for block in np.split(raw, len(raw) // WINDOW_LINES)])


def agree(ours: Array, theirs: Array) -> float:
    share = float(np.mean(ours == theirs))
    if share < LEAST_AGREEMENT:
        raise SystemExit(f"only {share:.2%} of the labels agree, so this is not the same job")
    return share


def main() -> None:
    parts = ("sorting", "defaults", "bands", "service", "svm", "classifiers")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    if others := set(options.parts) - set(parts):
        parser.error(f"there is no part called {others.pop()}")
    print_machine()
    benchmarks = Benchmarks(options.rounds)
    for part in options.parts:
        getattr(benchmarks, part)()


if __name__ == "__main__":
    main()
