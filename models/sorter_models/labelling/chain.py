"""Running a model's stages over raw lines, in as few passes as they allow."""

from collections.abc import Sequence

import numpy as np

from sorter_models.arrays import Array, Floats, aligned_zeros
from sorter_models.kernels.vectors import padded
from sorter_models.labelling.projection import Projection
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear, Normalise, Stage, Threshold, fold


class Chain:
    """Gives the stages' output in `features`, and linear `extras` of reflectance in `first`.

    Both are (lines, rows, padded pixels). With `squared`, a mask of bands, `first` ends in the rows
    `squares`: the last is their sum of squared reflectance, but for dead bands, which are the rest.
    """

    def __init__(
        self,
        calibration: Calibration,
        stages: Sequence[Stage],
        lines: int,
        extras: Sequence[Linear] = (),
        squared: Array | None = None,
    ) -> None:
        bands, width = calibration.bands, padded(calibration.pixels)
        head, *rest = fold([Linear.of(np.eye(bands)), *stages])
        assert isinstance(head, Linear)
        parts = [head]
        self.extra_rows = []
        for extra in extras:
            shared = not rest and _is_start_of(extra, head)
            self.extra_rows.append(0 if shared else sum(len(part.matrix) for part in parts))
            parts += [] if shared else [extra]
        self.squares = sum(len(part.matrix) for part in parts)
        if squared is not None:
            dead = [band for band in calibration.repairs.bands.band if squared[band]]
            parts.append(Linear.of(np.vstack([np.eye(bands)[dead], np.zeros(bands)])))
        matrix = np.vstack([part.matrix for part in parts])
        offset = np.concatenate([part.offset for part in parts])
        self._head = Projection(calibration, matrix, offset, squared)
        self.first = self.features = aligned_zeros(lines, len(matrix), width)

        self._rest: list[tuple[Projection | Normalise | Threshold, Floats]] = []
        for stage in rest:
            if isinstance(stage, Linear):
                rows = self.features.shape[1]
                wide = np.pad(stage.matrix, ((0, 0), (0, rows - stage.size)))
                self.features = aligned_zeros(lines, len(wide), width)
                step = Projection(Calibration.from_scale(rows, width), wide, stage.offset)
                self._rest.append((step, self.features))
            else:
                self._rest.append((stage, self.features))

    def rescale(self, calibration: Calibration) -> None:
        self._head.rescale(calibration)

    def run(self, raw: Array) -> None:
        self._head.apply(raw, self.first)
        current = self.first
        for step, output in self._rest:
            if isinstance(step, Projection):
                step.apply(current[: len(raw)], output)
            else:
                step.run(output[: len(raw)])
            current = output


def _is_start_of(extra: Linear, head: Linear) -> bool:
    rows = len(extra.matrix)
    return np.array_equal(extra.matrix, head.matrix[:rows]) and np.array_equal(
        extra.offset, head.offset[:rows]
    )
