"""Two pieces of different classes, pressed together so that the outline hardly shows it."""

from sorter_models.kernels.compiled import kernel_part
from sorter_models.labels import BACKGROUND, UNKNOWN
from sorter_models.splitting import regions
from sorter_models.splitting import sheet as sheets
from sorter_models.splitting.basins import new_region
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, BOTTOM, LEFT, RIGHT, TOP, compactness
from sorter_models.splitting.sheet import MARGIN, REGIONS, STRIDE, Picture, Sheet, at

_LEAST_PART, _FULL_PART = 0.45, 0.8  # of the typical area; a bruise is smaller
_COMPACT = 0.9  # scattered labels and veins are not
# The halves of one rounded piece are less compact than it is.
_GAIN, _GAIN_OF_FULL_PARTS = 0.03, -0.005


@kernel_part
def label_of(sheet: Sheet, picture: Picture, y: int, x: int, scale: Scale) -> int:
    """That of the last row's first pixel in the cell."""
    row = sheet.facts[sheets.TOP] + (y - MARGIN + 1) * scale.cell_lines - 1
    pixel = sheet.facts[sheets.LEFT] + (x - MARGIN) * scale.cell_pixels
    return int(picture.labels[row % len(picture.labels), at(pixel)])


@kernel_part
def cut_between_classes(sheet: Sheet, index: int, picture: Picture, scale: Scale) -> bool:
    """Cut off a class whose cells have a piece's size and shape. That leaves a new region."""
    whole, stride, labels = sheet.regions[index], sheet.facts[STRIDE], sheet.integers[1]
    rows = range(int(whole[TOP]), int(whole[BOTTOM]) + 1)
    columns = range(int(whole[LEFT]), int(whole[RIGHT]) + 1)
    counts = sheet.counts
    counts[:] = 0
    for y in rows:
        for x in columns:
            if sheet.piece[at(y * stride + x)] == index:
                labels[at(y * stride + x)] = label = label_of(sheet, picture, y, x, scale)
                counts[label] += 1
    for label in range(BACKGROUND + 1, UNKNOWN + 1):
        others = whole[AREA] - counts[label] - counts[BACKGROUND]
        if min(counts[label], others) < max(_LEAST_PART * scale.typical, scale.crumb):
            continue
        new = new_region(sheet)
        part = sheet.regions[new]
        for y in rows:
            for x in columns:
                if sheet.piece[y * stride + x] == index and labels[y * stride + x] == label:
                    regions.add_run(part, y, x, x + 1)
        is_full_size = min(counts[label], others) > _FULL_PART * scale.typical
        least_gain = _GAIN_OF_FULL_PARTS if is_full_size else _GAIN
        fits = compactness(part, part, 0.0) > _COMPACT and regions.gain(whole, part) > least_gain
        if fits and _hand_over(sheet, index, new, label, scale.crumb):
            return True
        sheet.facts[REGIONS] -= 1
    return False


@kernel_part
def _hand_over(sheet: Sheet, index: int, new: int, label: int, least: float) -> bool:
    """A cell goes where most of those around it go, so that stray labels leave no islands.

    It is undone where either side is left with less than `least`, so that cutting comes to an end.
    """
    whole, part, stride = sheet.regions[index], sheet.regions[new], sheet.facts[STRIDE]
    piece, labels = sheet.piece, sheet.integers[1]
    regions.clear(part)
    for y in range(int(whole[TOP]), int(whole[BOTTOM]) + 1):
        for x in range(int(whole[LEFT]), int(whole[RIGHT]) + 1):
            if piece[y * stride + x] != index:
                continue
            votes = 0
            for row in range(y - 1, y + 2):
                for cell in range(row * stride + x - 1, row * stride + x + 2):
                    if (piece[cell] == index or piece[cell] == new) and labels[cell] != BACKGROUND:
                        votes += 1 if labels[cell] == label else -1
            if votes > 0:
                piece[y * stride + x] = new
                regions.add_run(part, y, x, x + 1)
    if min(part[AREA], whole[AREA] - part[AREA]) >= least:
        regions.take_out(whole, part)
        return True
    for cell in range(int(whole[TOP]) * stride, (int(whole[BOTTOM]) + 1) * stride):
        piece[cell] = index if piece[cell] == new else piece[cell]
    return False
