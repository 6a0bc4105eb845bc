"""Made-up things to lay on a belt, apart or touching. Each has about the area that is asked for."""

import numpy as np
from scipy import ndimage


def _grid(area, random, reach=3):
    half = int(reach * np.sqrt(area / np.pi)) + 3
    y, x = np.mgrid[-half : half + 1, -half : half + 1] + random.random((2, 1, 1))
    return (x + 1j * y) * np.exp(1j * random.uniform(0, 2 * np.pi)) / np.sqrt(area / np.pi)


def ellipse(elongation):
    def shape(area, random):
        z = _grid(area, random)
        return z.real**2 / elongation + z.imag**2 * elongation < 1

    return shape


def chip(area, random):
    """A convex polygon."""
    z, sides = _grid(area, random), random.integers(5, 9)
    normals = np.exp(2j * np.pi * (np.arange(sides) + random.uniform(-0.3, 0.3, sides)) / sides)
    z = z.real / 1.15 + 1.15j * z.imag
    return np.all([(z * normal).real < random.uniform(0.8, 1.05) for normal in normals], axis=0)


def stalk(area, random):
    z = _grid(area, random, 8)
    return (np.abs(z.real) < 5) & (np.abs(z.imag) < np.pi / 20)


def arc(area, random):
    z, turn = _grid(area, random, 4), random.uniform(1.2, 2.6)
    return (np.abs(np.abs(z) - 1.6) < np.pi / 6.4 / turn) & (np.abs(np.angle(z)) < turn)


def elbow(area, random):
    z = _grid(area, random, 4)
    return (
        (np.minimum(z.real, z.imag) > 0)
        & (np.maximum(z.real, z.imag) < 2.4)
        & (np.minimum(z.real, z.imag) < 0.8)
    )


def ring(area, random):
    z = _grid(area, random)
    return (np.abs(z) < 1.25) & (np.abs(z - random.uniform(0, 0.15)) > 0.75)


def holed(area, random):
    z = _grid(area, random)
    return (z.real**2 / 2 + z.imag**2 * 2 < 1.15) & (np.abs(z - random.uniform(0, 0.3)) > 0.4)


def peanut(area, random):
    z = _grid(area, random)
    return np.minimum(np.abs(z - 0.58), np.abs(z + 0.58)) < 0.73


def lay(shape, area, cover, seed, spread=0.15, size=(400, 300), gap=0):
    """Numbered things. With no `gap`, each is pushed along until it meets another."""
    random, belt = np.random.default_rng(seed), np.zeros(size, int)
    for _ in range(int(40 * cover * belt.size / area)):
        thing = shape(area * random.lognormal(0, spread), random)
        thing = np.pad(thing[ndimage.find_objects(thing.astype(int))[0]], gap)
        room = ndimage.binary_dilation(thing, np.ones((3, 3)), gap) if gap else thing
        limits, found = np.subtract(size, thing.shape), None
        place, way = random.random(2) * limits, np.exp(2j * np.pi * random.random())
        for _ in range(1 if gap else int(np.sqrt(area))):
            top, left = place.astype(int)
            if not (0 <= top < limits[0] and 0 <= left < limits[1]):
                break
            spot = belt[top : top + len(thing), left : left + thing.shape[1]]
            if spot[room].any():
                break
            found, place = spot, place + np.array([way.real, way.imag])
        if found is not None:
            found[thing] = belt.max() + 1
            if np.count_nonzero(belt) >= cover * belt.size:
                break
    return belt


def found_singly(truth, found):
    """For each numbered thing, whether a piece matches it with an IoU above 0.7."""
    pairs, both = np.unique(np.stack([truth.ravel(), found.ravel()]), axis=1, return_counts=True)
    either = np.bincount(truth.ravel())[pairs[0]] + np.bincount(found.ravel())[pairs[1]] - both
    matched = pairs[0, (pairs[1] > 0) & (both > 0.7 * either)]
    return np.isin(np.unique(truth[truth > 0]), matched)


def discs(size, *circles):
    """Labels from (line, pixel, radius, label); later ones lie on top."""
    y, x = np.indices(size)
    image = np.zeros(size, np.uint8)
    for line, pixel, radius, label in circles:
        image[np.hypot(y - line, x - pixel) < radius] = label
    return image
