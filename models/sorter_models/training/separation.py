"""Finding the goods in a picture that has no labels."""

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.errors import require

# Otsu's threshold splits pure noise too, into halves about 3 of their deviations apart.
_MIN_CONTRAST = 4
_MIN_OBJECT_PIXELS = 9
_NEW_SHARE = 0.25  # of the usual area


def separate_goods(
    image: Floats, *, goods_are_high: bool | None = None, are_mixed: bool = False
) -> tuple[Array, Array]:
    """Split an image (lines, pixels) by Otsu's threshold into masks of the goods and the belt.

    Unless told, the belt is the side that holds most of the image's border. Specks are in
    neither mask. If the goods `are_mixed`, the belt's side is searched for fainter ones.
    """
    high = image > _cut(image)
    if goods_are_high is None:
        goods_are_high = np.concatenate([high[0], high[-1], high[:, 0], high[:, -1]]).mean() < 0.5
    belt = ~high if goods_are_high else high
    while are_mixed and belt.any():
        rest = (image > _cut(image[belt])) != goods_are_high
        if not (_stands_out(image, belt & ~rest, rest) and _finds_more(~rest, ~belt)):
            break
        belt = rest
    components, areas = _components(~belt)
    goods = ~belt & (areas >= _MIN_OBJECT_PIXELS)[components]
    require(_stands_out(image, goods, belt), "no objects stand out from the belt")
    return goods, belt


def _cut(levels: Floats) -> float:
    """Across an empty stretch of the histogram, Otsu's own cut hugs the lower side."""
    from skimage.filters import threshold_otsu

    high = levels > (cut := threshold_otsu(levels))
    return float((levels[high].mean() + levels[~high].mean()) / 2 if high.any() else cut)


def _stands_out(image: Floats, goods: Array, belt: Array) -> bool:
    if not (goods.any() and belt.any()):
        return False
    return bool(abs(image[goods].mean() - image[belt].mean()) > _MIN_CONTRAST * image[belt].std())


def _finds_more(goods: Array, earlier: Array) -> bool:
    """Whether it has a new piece, and not only the rims and shadows of the earlier ones."""
    components, areas = _components(goods)
    known = np.bincount(components[earlier], minlength=len(areas))
    is_new = (2 * known < areas) & (areas > _NEW_SHARE * np.median(known[known > 0]))
    return bool((is_new & (areas >= _MIN_OBJECT_PIXELS))[1:].any())


def _components(mask: Array) -> tuple[Array, Array]:
    from skimage.measure import label

    components = label(mask, connectivity=2)
    return components, np.bincount(components.ravel())
