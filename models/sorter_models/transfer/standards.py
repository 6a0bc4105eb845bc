"""Moving a model by standards: specimens that both instruments have measured."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.model import Model
from sorter_models.stages import unit
from sorter_models.transfer.corrections import CORRECTIONS, NONE
from sorter_models.transfer.pairs import TIE, Pairs
from sorter_models.transfer.rebuilding import rebuilt
from sorter_models.transfer.regridding import Regridding
from sorter_models.transfer.values import move_values
from sorter_models.unknown.novelty_fitting import scaled
from sorter_models.values.extent import limit_for
from sorter_models.values.scores import root_mean_square

MIN_STANDARDS = 3


def move(
    model: Model, home: Floats, here: Floats, grids: Regridding, belts: Sequence[Floats] = ()
) -> tuple[Model, dict[str, Any]]:
    """`home` is on the model's bands, `here` on the new ones. Errors are of held-out standards.

    `belts`, at home and here, count for the classes as much as all the standards.
    """
    require(
        len(home) >= MIN_STANDARDS,
        f"there are {len(home)} standards, and choosing a correction needs {MIN_STANDARDS}",
    )
    require(min(home.mean(), here.mean()) > 0, "the standards are black; check their references")
    pairs = Pairs(home, here @ grids.there.T, grids.model_order, count := len(home))
    if belts:
        home, here = np.vstack([home, *[belts[0]] * count]), np.vstack([here, *[belts[1]] * count])
    every = Pairs(home, here @ grids.there.T, grids.model_order, count)
    misses = {name: (every.unseen(name) - home)[:, model.kept] for name in CORRECTIONS}
    errors = {name: root_mean_square(miss) for name, miss in misses.items()}
    name = next(name for name, error in errors.items() if error <= TIE * min(errors.values()))
    there = CORRECTIONS[name](every.here, home, every.order).after(grids.there)
    back = CORRECTIONS[name](home @ grids.back.T, here, grids.new_order).after(grids.back)
    moved = rebuilt(model, there, back, grids.wavelengths_nm)
    corrected = every.unseen(name)
    moved = _with_wider_detector(moved, model, home, here, corrected - home)
    moved = _with_wider_novelty(moved, model, pairs.home, corrected[:count])
    at_home, before = label_spectra(model, pairs.home), label_spectra(model, pairs.here)
    report: dict[str, Any] = {
        "standards": count,
        "spectra": {
            "correction": name,
            "before": root_mean_square(misses[NONE][:count]),
            "after": root_mean_square(misses[name][:count]),
            "spread": float(np.sqrt(pairs.home[:, model.kept].var(axis=0, ddof=1).mean())),
        },
        "same_label": {
            "before": int(np.sum(before == at_home)),
            "after": int(np.sum(label_spectra(moved, here[:count]) == at_home)),
        },
        "values": {},
    }
    if model.values:
        values, report["values"] = move_values(model.values, model.to_values, pairs, grids)
        moved = replace(moved, values=values)
    return moved, report


def _with_wider_detector(
    moved: Model, model: Model, home: Floats, here: Floats, misses: Floats
) -> Model:
    """What no correction removes must not make taught material unknown."""
    if not ((old := model.unknown) and (new := moved.unknown)):
        return moved
    added = new.measure(here, moved.kept)[0] - old.measure(home, model.kept)[0]
    white = np.einsum("crk,nk->cnr", old.whitening[:, :-3], misses @ old.basis.T)
    further = np.array([limit_for(np.square(own).sum(axis=1)) for own in white])
    wider = replace(
        new,
        residual_limit=new.residual_limit + np.array([max(0, limit_for(added)), 0], np.float32),
        distance_limits=(new.distance_limits + further).astype(np.float32),
    )
    return replace(moved, unknown=wider)


def _with_wider_novelty(moved: Model, model: Model, home: Floats, corrected: Floats) -> Model:
    """Taught pieces lie at about half the limit. With a usual miss on top, they still do."""
    if not ((old := model.novelty_test) and (new := moved.novelty_test)):
        return moved
    misses = unit(old.front.apply(corrected)) - unit(old.front.apply(home))
    usual = np.median(np.square(old.whitening @ misses.T).sum(axis=1), axis=1).max()
    return replace(moved, novelty_test=scaled(new, 1 / (1 + 4 * usual)))
