"""Finding the goods in a picture that has no labels."""

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.errors import require

# Otsu's threshold splits pure noise too, into halves about 3 of their deviations apart.
_MIN_CONTRAST = 4
_MIN_OBJECT_PIXELS = 9


def separate_goods(image: Floats, *, goods_are_high: bool | None = None) -> tuple[Array, Array]:
    """Split an image (lines, pixels) by Otsu's threshold into masks of the goods and the belt.

    Unless told, the belt is the side that holds most of the image's border. Specks are in
    neither mask.
    """
    from skimage.filters import threshold_otsu
    from skimage.measure import label

    high = image > threshold_otsu(image)
    if high.any():  # across an empty stretch of the histogram, Otsu's cut hugs the lower side
        high = image > (image[high].mean() + image[~high].mean()) / 2
    if goods_are_high is None:
        goods_are_high = np.concatenate([high[0], high[-1], high[:, 0], high[:, -1]]).mean() < 0.5
    belt = ~high if goods_are_high else high
    components = label(~belt, connectivity=2)
    goods = ~belt & (np.bincount(components.ravel()) >= _MIN_OBJECT_PIXELS)[components]
    require(
        goods.any()
        and belt.any()
        and abs(image[goods].mean() - image[belt].mean()) > _MIN_CONTRAST * image[belt].std(),
        "no objects stand out from the belt",
    )
    return goods, belt
