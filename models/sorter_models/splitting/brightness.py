"""The brightness of cells, and the kink in it where one piece lies on another."""

from sorter_models.arrays import Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.sheet import LEFT, MARGIN, ROWS, STRIDE, TOP, Picture, Sheet

_KINK = 0.1  # a second difference, as a share of the brightness


@kernel_part
def brightness_of(sheet: Sheet, picture: Picture, y: int, x: int, scale: Scale) -> float:
    """The mean along the cell's last row."""
    row = sheet.facts[TOP] + (y - MARGIN + 1) * scale.cell_lines - 1
    left = sheet.facts[LEFT] + (x - MARGIN) * scale.cell_pixels
    values, total = picture.brightness[row % len(picture.brightness), left:], 0.0
    count = min(scale.cell_pixels, len(values))
    for pixel in range(count):
        total += values[pixel]
    return total / count if abs(total) < 1e30 else 0.0


@kernel_part
def has_kink(sheet: Sheet, picture: Picture, path: tuple[int, int, int], scale: Scale) -> bool:
    """Along a path, given as its first cell, its step and its number of cells.

    A curved surface has none, and neither has one material that grades into the next.
    """
    (cell, step, count), stride = path, sheet.facts[STRIDE]
    full, known, before, last = scale.cell_lines * scale.cell_pixels, 0, 0.0, 0.0
    for _ in range(count):
        is_covered = 0 <= cell < sheet.facts[ROWS] * stride and sheet.cover[cell] == full
        known = known + 1 if is_covered else 0
        light = brightness_of(sheet, picture, cell // stride, cell % stride, scale) if known else 0
        if known > 2 and 3 * abs(before - 2 * last + light) > _KINK * (before + last + light):
            return True
        before, last, cell = last, light, cell + step
    return False


@kernel_part
def rim_share(sheet: Sheet, cut: Integers, across: int, picture: Picture, scale: Scale) -> float:
    """The share of a straight cut's cells that have a kink near them, beyond what texture gives.

    A rim bulges most in the middle. The texture is that of the calmer side.
    """
    near = before = after = 0
    for number, cell in enumerate(cut):
        reach = 2 + min(number, len(cut) - 1 - number, len(cut) // 4)
        first, count = cell - reach * across, 2 * reach + 1
        near += has_kink(sheet, picture, (first, across, count), scale)
        before += has_kink(sheet, picture, (first - count * across, across, count), scale)
        after += has_kink(sheet, picture, (first + count * across, across, count), scale)
    return (near - min(before, after)) / len(cut)
