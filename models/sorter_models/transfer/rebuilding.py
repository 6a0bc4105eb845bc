"""A model for other bands: the map to its own is folded into each part, so it is as fast."""

from dataclasses import replace
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.model import Model
from sorter_models.stages import Linear, fold
from sorter_models.unknown import UnknownDetector

_NEGLIGIBLE = 1e-4


def rebuilt(model: Model, there: Linear, back: Linear, wavelengths_nm: Floats | None) -> Model:
    """`there` leads from the new bands to the model's, and `back` is roughly its inverse.

    The test of the belt is dropped: its limits hold the old camera's noise.
    """
    kept = np.asarray(there.matrix[model.kept].any(axis=0))
    shape = model.class_spectra[:, 0].mean(axis=0)
    shape = shape / (shape[model.kept].mean() or 1)

    def level(mean: float | None) -> float | None:
        """A mean reflectance, as the new camera sees it."""
        return None if mean is None else float(back.apply(mean * shape[None])[0, kept].mean())

    foreground, objects, grader = model.foreground, model.object_classifier, model.grader
    means, deviations = model.class_spectra[:, 0], model.class_spectra[:, 1]
    novelty = model.novelty_test
    stages: dict[str, Any] = {"stages": fold([there, *grader.stages])} if grader else {}
    return replace(
        model,
        wavelengths_nm=wavelengths_nm,
        used_bands=kept.astype(np.int64),
        stages=fold([there, *model.stages]),
        foreground=replace(
            foreground, below=level(foreground.below), above=level(foreground.above)
        ),
        class_spectra=np.stack([back.apply(means), np.abs(deviations @ back.matrix.T)], axis=1),
        training=model.training | {"belt_level": level(model.training.get("belt_level"))},
        unknown=model.unknown and _detector(model.unknown, there, back, kept),
        belt_test=None,
        novelty_test=novelty and replace(novelty, front=there.then(novelty.front)),
        object_classifier=objects and replace(objects, channels=there.then(objects.channels)),
        grader=grader and replace(grader, **stages),  # type: ignore[type-var]
        values=model.values and replace(model.values, front=there.then(model.to_values)),
    )


def _detector(old: UnknownDetector, there: Linear, back: Linear, kept: Array) -> UnknownDetector:
    """It needs an orthonormal basis of the new camera's own reflectance, which is never centred."""
    directions, offset = (old.basis @ back.matrix.T) * kept, back.offset * kept
    stretch = float(np.square(directions).sum() / len(directions))  # of squared lengths
    has_offset = np.abs(offset).max() > _NEGLIGIBLE
    _, sizes, basis = np.linalg.svd(np.vstack([directions, *[offset] * int(has_offset)]), False)
    basis = np.pad(
        basis * (sizes > 1e-9)[:, None], ((0, max(0, len(old.basis) - len(basis))), (0, 0))
    )
    points = there.then(old.projection)
    whitening = old.whitening @ (points.matrix @ basis.T)
    shift = old.shift + old.whitening @ points.offset
    spare = [len(old.basis)] * (len(basis) - len(old.basis))
    whitening, shift = (np.insert(rows, spare, 0, axis=1) for rows in (whitening, shift))
    for rows, own in zip(whitening[:, :-3], shift[:, :-3], strict=True):
        turn = np.linalg.qr(rows[::-1, ::-1])[0][::-1, ::-1].T  # the kernel reads a lower triangle
        rows[:], own[:] = np.tril(turn @ rows), turn @ own
    limit = old.residual_limit * np.array([stretch, 1], np.float32)
    whitening, shift = whitening.astype("f4"), shift.astype("f4")
    return replace(old, basis=basis, residual_limit=limit, whitening=whitening, shift=shift)
