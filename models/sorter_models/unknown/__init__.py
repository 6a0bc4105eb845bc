"""Telling material that was never taught.

`belt.py` asks whether a pixel is the belt, `novelty.py` whether a piece is like the taught ones,
and `detector.py` whether a single pixel is far from all of them.
"""

from sorter_models.unknown.belt import BeltTest
from sorter_models.unknown.detector import UnknownDetector
from sorter_models.unknown.fitting import fit_detector
from sorter_models.unknown.novelty import NoveltyTest

__all__ = ["BeltTest", "NoveltyTest", "UnknownDetector", "fit_detector"]
