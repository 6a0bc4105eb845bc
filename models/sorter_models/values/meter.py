"""From spectra to values. It works in float64: a regression's large weights nearly cancel."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.kernels.compiled import kernel, kernel_part, summing_part, unchecked
from sorter_models.stages import TINY, Linear
from sorter_models.values.parts import DARKEST, Value, Values

_BEYOND = 0.5  # of the taught range: a value so far outside it is not trusted either
_FORM, _ROW, _ROWS, _FIRST, _COUNT, _REGRESSOR, _REGRESSORS = range(7)
_SPARE, _SPECTRUM = 4, 5
_DECADES = -1 / math.log(10)


class Readings(NamedTuple):
    """Both are (spectra, values). A spectrum of NaN gives NaN, and is outside."""

    values: Floats
    outside: Array


class _Front(NamedTuple):
    """A linear map whose rows are kept from their first weight to their last."""

    spans: Integers  # (rows, 3): the first band, the place in `weights`, and the count
    weights: Floats
    offset: Floats


class _Tables(NamedTuple):
    """Rows of `matrix` are given by their first and their count."""

    values: Integers  # for each: its extent's form and rows, its filter's rows, its regressors
    regressors: Integers  # for each: its form and rows, and its references' start and count
    matrix: Floats  # an extent's rows start with its centre; a filter's go down, up, and its offset
    offset: Floats  # beside an extent's components, 1 over their deviations
    references: Floats  # for each regressor, its weights and then each feature of its references
    limits: Floats  # (values, 4): residual, distance, least and most
    forms: Floats  # (6, bands): reflectance and absorbance, each also after SNV; and two to work in
    distances: Floats


class Meter:
    """`front` leads from the spectra that it is given to the values' bands. Not for two threads."""

    def __init__(self, values: Values, front: Linear) -> None:
        self._count, self._bands = len(values.each), front.size
        fixed = _trimmed(front), _tables(values)
        examples = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0), bool)
        self._read = partial(unchecked(_read, *fixed, *examples), *fixed)

    def read(self, spectra: Floats) -> Readings:
        assert spectra.shape[1] == self._bands
        shape = (len(spectra), self._count)
        readings = Readings(np.zeros(shape), np.zeros(shape, bool))
        self._read(np.ascontiguousarray(spectra, float), *readings)
        return readings


def read_value(value: Value, spectra: Floats) -> Readings:
    """For spectra on its own bands. Both readings are (spectra,)."""
    readings = Meter(Values((value,)), Linear.of(np.eye(value.bands))).read(spectra)
    return Readings(readings.values[:, 0], readings.outside[:, 0])


def _trimmed(front: Linear) -> _Front:
    used = front.matrix != 0
    first, stop = used.argmax(axis=1), front.size - used[:, ::-1].argmax(axis=1)
    rows = [row[a:b] for row, a, b in zip(front.matrix, first, stop, strict=True)]
    spans = np.stack([first, np.cumsum(stop - first) - (stop - first), stop - first], axis=1)
    return _Front(spans, np.concatenate(rows, dtype=float), front.offset.astype(float))


def _tables(values: Values) -> _Tables:
    own, regressors, limits, parts = [], list[tuple[int, ...]](), [], list[Linear]()
    references: list[Floats] = [np.zeros(0)]

    def add(rows: list[Floats], offset: list[Floats]) -> tuple[int, int]:
        parts.append(Linear(np.vstack(rows), np.hstack(offset)))
        return sum(len(earlier.matrix) for earlier in parts[:-1]), len(parts[-1].matrix)

    for value in values.each:
        extent, margin, filter = value.extent, _BEYOND * (value.most - value.least), (0, 0)
        scales = 1 / extent.deviations[: extent.tested]
        rows = add([extent.centre, extent.basis[: extent.tested]], [np.zeros(1), scales])
        if value.filter:
            down, up = value.filter
            filter = add(
                [down.matrix, up.matrix.T, up.offset], [down.offset, np.zeros(up.size + 1)]
            )
        own.append((2 * extent.absorbance, *rows, *filter, len(regressors), len(value.regressors)))
        bounds = value.least - margin, value.most + margin
        limits.append((extent.residual_limit, extent.distance_limit, *bounds))
        for one in value.regressors:
            span = sum(map(len, references)), 0 if one.weights is None else len(one.weights)
            rows = add([one.projection.matrix], [one.projection.offset])
            regressors.append((2 * one.absorbance + one.snv, *rows, *span))
            if one.weights is not None and one.references is not None:
                references += [one.weights, *one.references]
    return _Tables(
        np.array(own, np.int64),
        np.array(regressors, np.int64),
        np.ascontiguousarray(np.vstack([part.matrix for part in parts]), float),
        np.concatenate([part.offset for part in parts], dtype=float),
        np.concatenate(references, dtype=float),
        np.array(limits, float),
        np.zeros((6, values.bands)),
        np.zeros(max(row[_COUNT] for row in regressors)),
    )


@kernel
def _read(front: _Front, tables: _Tables, spectra: Floats, values: Floats, outside: Array) -> None:
    forms, spectrum = tables.forms, tables.forms[_SPECTRUM]
    for number in range(len(spectra)):
        for band in range(len(spectrum)):
            first, at, count = front.spans[band, 0], front.spans[band, 1], front.spans[band, 2]
            level = _dot(front.weights[at : at + count], spectra[number, first : first + count])
            spectrum[band] = level + front.offset[band]
        for index in range(len(tables.values)):
            row, limits, total = tables.values[index], tables.limits[index], 0.0
            if not index or tables.values[index - 1, _COUNT]:
                for band in range(len(spectrum)):
                    forms[0, band] = spectrum[band]
                _fill_forms(forms)
            is_within = _is_within(row, tables, limits)
            if row[_COUNT]:
                _filter(row[_FIRST], row[_COUNT] // 2, tables)
                _fill_forms(forms)
            for regressor in tables.regressors[row[_REGRESSOR] :][: row[_REGRESSORS]]:
                total += _regress(regressor, tables) / row[_REGRESSORS]
            values[number, index] = total
            outside[number, index] = not (is_within and limits[2] <= total <= limits[3])


@kernel_part
def _fill_forms(forms: Floats) -> None:
    for band in range(forms.shape[1]):
        forms[2, band] = _DECADES * math.log(
            DARKEST if forms[0, band] < DARKEST else forms[0, band]
        )
    _standardise(forms[0], forms[1])
    _standardise(forms[2], forms[3])


@kernel_part
def _filter(first: int, features: int, tables: _Tables) -> None:
    matrix, out = tables.matrix, tables.forms[0]
    for band in range(len(out)):
        out[band] = matrix[first + 2 * features, band]
    for row in range(first, first + features):
        feature = _dot(matrix[row], tables.forms[_SPECTRUM]) + tables.offset[row]
        back = matrix[row + features]
        for band in range(len(out)):
            out[band] += feature * back[band]


@kernel_part
def _regress(row: Integers, tables: _Tables) -> float:
    form, count, first = tables.forms[row[_FORM]], row[_COUNT], row[_FIRST]
    total = _dot(tables.matrix[row[_ROW]], form) + tables.offset[row[_ROW]]
    distances = tables.distances[:count]
    distances[:] = 0
    for feature in range(1, row[_ROWS]):
        own = _dot(tables.matrix[row[_ROW] + feature], form) + tables.offset[row[_ROW] + feature]
        theirs = tables.references[first + feature * count :]
        for at in range(count):
            distances[at] += (theirs[at] - own) * (theirs[at] - own)
    for at in range(count):
        total += tables.references[first + at] * math.exp(-distances[at])
    return float(total)


@kernel_part
def _is_within(row: Integers, tables: _Tables, limits: Floats) -> bool:
    form, centre, centred = tables.forms[row[_FORM]], tables.matrix[row[_ROW]], tables.forms[_SPARE]
    for band in range(len(form)):
        centred[band] = form[band] - centre[band]
    residual, distance = _dot(centred, centred), 0.0
    for component in range(row[_ROW] + 1, row[_ROW] + row[_ROWS]):
        score = _dot(tables.matrix[component], centred)
        residual -= score * score
        distance += (score * tables.offset[component]) ** 2
    return bool(residual <= limits[0] and distance <= limits[1])


@summing_part
def _standardise(x: Floats, out: Floats) -> None:
    total = 0.0
    for at in range(len(x)):
        total += x[at]
    for at in range(len(x)):
        out[at] = x[at] - total / len(x)
    scale = 1 / math.sqrt(_dot(out, out) / len(x) + TINY)
    for at in range(len(x)):
        out[at] *= scale


@summing_part
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for at in range(len(a)):
        total += a[at] * b[at]
    return total
