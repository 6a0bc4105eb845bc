"""Moving a model by standards: specimens that both instruments have measured."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.errors import require
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.model import Model
from sorter_models.stages import Linear, apply_all
from sorter_models.transfer.corrections import CORRECTIONS, NONE
from sorter_models.transfer.rebuilding import rebuilt
from sorter_models.transfer.regridding import Regridding
from sorter_models.values.extent import MARGIN
from sorter_models.values.meter import Meter
from sorter_models.values.parts import Value, Values
from sorter_models.values.scores import root_mean_square

MIN_STANDARDS = 3

_FOLDS, _TIE = 10, 1.05
_NOISES = (
    None,
    0.001,
    0.01,
    0.1,
)  # of the differences that are left, as a share in every direction


@dataclass(frozen=True, eq=False)
class _Standards:
    """Both are on the model's bands."""

    home: Floats
    here: Floats
    order: Integers  # of the bands, by wavelength

    @property
    def held_out(self) -> list[Any]:
        folds = np.arange(len(self.home)) % _FOLDS
        return [folds == fold for fold in np.unique(folds)]

    def corrected(self, name: str, held: Any) -> Floats:
        """All of them, by a correction that has not seen those that are `held`."""
        return CORRECTIONS[name](self.here[~held], self.home[~held], self.order).apply(self.here)

    def unseen(self, name: str) -> Floats:
        spectra = np.zeros_like(self.home)
        for held in self.held_out:
            spectra[held] = self.corrected(name, held)[held]
        return spectra


def move(
    model: Model, home: Floats, here: Floats, grids: Regridding
) -> tuple[Model, dict[str, Any]]:
    """`home` is on the model's bands, `here` on the new ones. Errors are of held-out standards."""
    require(
        len(home) >= MIN_STANDARDS,
        f"there are {len(home)} standards, and choosing a correction needs {MIN_STANDARDS}",
    )
    require(min(home.mean(), here.mean()) > 0, "the standards are black; check their references")
    pairs = _Standards(home, here @ grids.there.T, grids.model_order)
    errors = {
        name: root_mean_square((pairs.unseen(name) - home)[:, model.kept]) for name in CORRECTIONS
    }
    name = next(name for name, error in errors.items() if error <= _TIE * min(errors.values()))
    there = CORRECTIONS[name](pairs.here, home, pairs.order).after(grids.there)
    back = CORRECTIONS[name](home @ grids.back.T, here, grids.new_order).after(grids.back)
    moved = rebuilt(model, there, back, grids.wavelengths_nm)
    labels = [label_spectra(model, spectra) for spectra in (home, pairs.here, pairs.unseen(name))]
    report: dict[str, Any] = {
        "standards": len(home),
        "spectra": {
            "correction": name,
            "before": errors[NONE],
            "after": errors[name],
            "spread": float(np.sqrt(home[:, model.kept].var(axis=0, ddof=1).mean())),
        },
        "same_label": {
            "before": int(np.sum(labels[1] == labels[0])),
            "after": int(np.sum(labels[2] == labels[0])),
        },
        "values": {},
    }
    if model.values:
        values, report["values"] = _move_values(model.values, model.to_values, pairs, grids)
        moved = replace(moved, values=values)
    return moved, report


def _move_values(
    values: Values, front: Linear, pairs: _Standards, grids: Regridding
) -> tuple[Values, dict[str, Any]]:
    """One correction serves all values. It is judged by how well they repeat those at home."""
    home, plain = front.apply(pairs.home), Linear.of(np.eye(values.bands))
    meters = [Meter(Values((value,)), plain) for value in values.each]
    wanted = np.hstack([meter.read(home).values for meter in meters])

    def differences(spectra: Floats, seen: Any, noise: float | None) -> Floats:
        filters = (_filter(value, (spectra - home)[seen], noise) for value in values.each)
        readings = [m.read(apply_all(f, spectra)) for m, f in zip(meters, filters, strict=True)]
        return np.hstack([reading.values for reading in readings]) - wanted

    misses = {key: np.zeros_like(wanted) for key in product(_NOISES, CORRECTIONS)}
    for name, held in product(CORRECTIONS, pairs.held_out):
        spectra = front.apply(pairs.corrected(name, held))
        for noise in _NOISES:
            off = differences(spectra, ~held, noise)
            misses[noise, name][held] = off[held] - off[~held].mean(axis=0)
    spans = np.array([value.most - value.least for value in values.each])
    errors = {key: np.sqrt(np.square(miss).mean(axis=0)) for key, miss in misses.items()}
    scores = {key: np.mean(error / spans) for key, error in errors.items()}
    noise, name = next(key for key in scores if scores[key] <= _TIE * min(scores.values()))

    correction, everything = CORRECTIONS[name](pairs.here, pairs.home, pairs.order), slice(None)
    spectra = front.apply(correction.apply(pairs.here))
    biases = differences(spectra, everything, noise).mean(axis=0)
    before = differences(front.apply(pairs.here), everything, None)
    left = front.apply(pairs.unseen(name)) - home
    moved, report = [], {}
    for at, value in enumerate(values.each):
        if filter := _filter(value, spectra - home, noise):
            value = replace(value, filter=(filter[0], reduce(Linear.then, value.filter, filter[1])))
        moved.append(_widened(value.corrected(1, -float(biases[at])), left))
        report[value.name] = {
            "correction": f"{name} + {'filter + ' * (noise is not None)}bias".removeprefix(
                "none + "
            ),
            "before": root_mean_square(before[:, at]),
            "after": float(errors[noise, name][at]),
            "outside": int(meters[at].read(home).outside.sum()),
        }
    return Values(tuple(moved), correction.after(grids.there).then(front)), report


def _filter(value: Value, differences: Floats, noise: float | None) -> tuple[Linear, ...]:
    """A Wiener filter: the taught spectra are its signal, the standards' differences its noise."""
    if noise is None or not differences.any():
        return ()
    extent = value.extent
    signal = extent.basis * extent.deviations[:, None]
    if extent.absorbance:
        signal = signal * extent.reflectance * np.log(10)
    rows = np.vstack([signal, differences / np.sqrt(len(differences))])
    floor = noise * np.square(differences).mean() + 1e-14 * np.square(signal).sum()
    down = np.linalg.solve(rows @ rows.T + floor * np.eye(len(rows)), rows)[: len(signal)]
    return Linear(down, -down @ extent.reflectance), Linear(signal.T, extent.reflectance)


def _widened(value: Value, differences: Floats) -> Value:
    """What no correction removes must not put every piece outside."""
    extent = value.extent
    residuals, distances = extent.measure(extent.reflectance + differences)
    wider = replace(
        extent,
        residual_limit=extent.residual_limit + MARGIN * float(residuals.mean()),
        distance_limit=extent.distance_limit + MARGIN * float(distances.mean()),
    )
    return replace(value, extent=wider)
