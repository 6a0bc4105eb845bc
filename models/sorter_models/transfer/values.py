"""Moving values by standards. They are more sensitive than classes, and choose for themselves."""

from dataclasses import replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.stages import Linear, apply_all
from sorter_models.transfer.corrections import CORRECTIONS
from sorter_models.transfer.pairs import TIE, Pairs
from sorter_models.transfer.regridding import Regridding
from sorter_models.values.extent import limit_for
from sorter_models.values.meter import Meter
from sorter_models.values.parts import DARKEST, Value, Values
from sorter_models.values.scores import root_mean_square

_MOST_LEFT, _ROUNDING = 1.5, 1e-6
_NOISES = (None, 0.001, 0.01, 0.1)  # of the differences, as a share in every direction


def move_values(
    values: Values, front: Linear, pairs: Pairs, grids: Regridding
) -> tuple[Values, dict[str, Any]]:
    """One correction serves all values. It is judged by how well they repeat those at home."""
    home, plain = front.apply(pairs.home), Linear.of(np.eye(values.bands))
    meters = [Meter(Values((value,)), plain) for value in values.each]
    wanted = np.hstack([meter.read(home).values for meter in meters])

    def differences(spectra: Floats, seen: Any, noise: float | None) -> Floats:
        filters = (_filter(value, (spectra - home)[seen], noise) for value in values.each)
        readings = [m.read(apply_all(f, spectra)) for m, f in zip(meters, filters, strict=True)]
        return np.hstack([reading.values for reading in readings]) - wanted

    # A value may ignore what a correction leaves, but the test for being outside does not.
    left = {name: root_mean_square(front.apply(pairs.unseen(name)) - home) for name in CORRECTIONS}
    fair = [name for name in left if left[name] <= _MOST_LEFT * min(left.values()) + _ROUNDING]
    misses = {key: np.zeros_like(wanted) for key in product(_NOISES, fair)}
    for name, held in product(fair, pairs.held_out):
        spectra = front.apply(pairs.corrected(name, held))
        for noise in _NOISES:
            off = differences(spectra, ~held, noise)
            misses[noise, name][held] = off[held] - off[~held].mean(axis=0)
    spans = np.array([value.most - value.least for value in values.each])
    errors = {key: np.sqrt(np.square(miss).mean(axis=0)) for key, miss in misses.items()}
    scores = {key: np.mean(error / spans) for key, error in errors.items()}
    noise, name = next(key for key in scores if scores[key] <= TIE * min(scores.values()))

    correction, everything = CORRECTIONS[name](pairs.here, pairs.home, pairs.order), slice(None)
    spectra = front.apply(correction.apply(pairs.here))
    biases = differences(spectra, everything, noise).mean(axis=0)
    before = differences(front.apply(pairs.here), everything, None)
    unseen = front.apply(pairs.unseen(name))
    moved, report = [], {}
    for at, value in enumerate(values.each):
        if filter := _filter(value, spectra - home, noise):
            value = replace(value, filter=(filter[0], reduce(Linear.then, value.filter, filter[1])))
        moved.append(_widened(value.corrected(1, -float(biases[at])), home, unseen))
        report[value.name] = {
            "correction": f"{name} + {'filter + ' * (noise is not None)}bias".removeprefix(
                "none + "
            ),
            "before": root_mean_square(before[:, at]),
            "after": float(errors[noise, name][at]),
            "flags_strangers": moved[-1].extent.residual_limit
            < max(2 * value.extent.residual_limit, float(np.square(value.extent.deviations).sum())),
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


def _widened(value: Value, home: Floats, here: Floats) -> Value:
    """What no correction removes must not put every piece outside."""
    extent = value.extent
    there = (
        extent.reflectance * here / home.clip(DARKEST)
        if extent.absorbance
        else extent.centre + here - home
    )
    residuals, distances = extent.measure(there)
    wider = replace(
        extent,
        residual_limit=extent.residual_limit + limit_for(residuals),
        distance_limit=extent.distance_limit + limit_for(distances),
    )
    return replace(value, extent=wider)
