"""Seeded damage. SORTER_FUZZ multiplies the number of tries."""

import copy
import os

ODD_VALUES = [
    *(None, True, False, "", "x", "rbf", "mean", [], [1], [[]], {}, {"type": "Linear"}),
    *(0, 1, -1, 2, 3, 7, 255, 256, 2**31, 2**62, -(2**62), 10**30, 10**400),
    *(0.0, 0.5, -0.5, 1e-320, 1e15, 1e38, 1e308, float("nan"), float("inf")),
]


def tries(count):
    return range(count * int(os.environ.get("SORTER_FUZZ", 1)))


def damaged_bytes(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 8])):
        at, length = random.randrange(len(data) + 1), random.choice([0, 1, 1, 4, 40])
        elsewhere = data[random.randrange(len(data) + 1) :][:length]
        data[at : at + length] = random.choice([b"", random.randbytes(length), elsewhere])
    return bytes(data)


def places_in(tree):
    """Each value of a JSON tree, as its container and its key."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places_in(tree[key])


def damaged_tree(tree, random):
    """With one value dropped, made odd, or replaced by another of the tree."""
    places = list(places_in(tree := copy.deepcopy(tree)))
    (container, key), (others, other) = random.choice(places), random.choice(places)
    if random.random() < 0.1:
        del container[key]
    else:
        container[key] = copy.deepcopy(
            random.choice([others[other], *random.sample(ODD_VALUES, 2)])
        )
    return tree
