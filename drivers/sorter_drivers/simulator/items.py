"""One simulated object: its outline, shading, tints and bruise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.simulator.layout import SHADOW_RADII, Place
from sorter_drivers.simulator.materials import BRUISE, Material, Modelled, sweetening
from sorter_drivers.simulator.outlines import draw_outline
from sorter_drivers.simulator.scenes import FOREIGN, Scene

_SHADE = 0.35  # of the light
_BLUR_PIXELS = 1.5  # of the optics: edge pixels mix object and belt


@dataclass(frozen=True, eq=False)
class Item:
    """Its reflectance is `spectra.T @ weights[line]`. Maps start at the first line and pixel."""

    label: str  # the material that most of it is, or `FOREIGN`
    grade: dict[str, float]  # its mean share of each material in it
    values: dict[str, float]  # what a laboratory would measure
    place: Place
    cover: Array  # (lines, pixels): the share of each pixel that it hides the belt in
    classes: Array  # (lines, pixels): 1 + the index into the scene's classes, or 0
    weights: Array  # (lines, spectra, pixels)
    spectra: Array  # (spectra, bands)
    shadow: Array | None = None  # (lines, pixels): the light that it leaves to what is beside it
    foreign_material: str | None = None

    @cached_property
    def first_line(self) -> int:
        return self.place.lines.start

    @cached_property
    def first_pixel(self) -> int:
        return self.place.first_pixel

    @property
    def lines(self) -> range:
        return self.place.lines

    @property
    def pixels(self) -> slice:
        return slice(self.first_pixel, self.first_pixel + self.cover.shape[1])


def make_item(scene: Scene, place: Place) -> Item:
    random = np.random.default_rng(place.key)
    offsets = place.offsets()
    kind, outline = draw_outline(scene, np.angle(offsets), random)
    cover = _inside(outline - np.abs(offsets), place.radius)
    dome = np.sqrt((1 - (np.abs(offsets) / outline) ** 2).clip(0, 1))
    light = cover * (0.55 + 0.45 * dome) * (1 + 0.08 * offsets.real)
    wave = random.normal(0, 3) * offsets.real + random.normal(0, 3) * offsets.imag
    tint = 0.5 + 0.5 * np.sin(wave + random.uniform(0, math.tau))

    foreign = _foreign_material(scene, place)
    material = foreign or scene.goods[kind]
    spectra = material.draw(scene.wavelengths_nm, random)
    values = {}
    if isinstance(material, Modelled) and material.sugar:
        values["sugar"] = round(np.random.default_rng([*place.key, 1]).normal(*material.sugar), 2)
        spectra = spectra * sweetening(scene.wavelengths_nm, values["sugar"])
    shares = [tint, 1 - tint]
    classes = np.where(cover > 0.5, kind + 1, 0).astype(np.uint8)
    grade, bruised = {scene.goods[kind].name: 1.0}, random.random() < scene.bruised_share
    if foreign:
        classes[classes > 0], grade, bruised = len(scene.classes), {FOREIGN: 1.0}, False
    elif scene.blended_share and len(scene.goods) > 1 and random.random() < scene.blended_share:
        other = (kind + int(random.integers(1, len(scene.goods)))) % len(scene.goods)
        vein = (random.uniform(0.1, 0.9) + 0.25 * np.sin(2 * wave)).clip(0, 1)
        shares = [*(share * (1 - vein) for share in shares), vein]
        spectra = np.vstack([spectra, scene.goods[other].draw(scene.wavelengths_nm, random)[0]])
        classes[(vein > 0.5) & (classes > 0)] = other + 1
        amount = float(vein[classes > 0].mean())
        grade = {scene.goods[kind].name: 1 - amount, scene.goods[other].name: amount}
    if bruised:
        centre = random.uniform(0, 0.5) * np.exp(1j * random.uniform(0, math.tau))
        bruise = _inside(random.uniform(0.28, 0.42) - np.abs(offsets - centre), place.radius)
        shares = [*(share * (1 - bruise) for share in shares), bruise]
        damaged = spectra.mean(axis=0) * BRUISE.draw(scene.wavelengths_nm, random)[0]
        spectra = np.vstack([spectra, damaged])
        classes[(bruise > 0.5) & (classes > 0)] = len(scene.goods) + 1
    weights = (np.stack(shares, axis=1) * light[:, None]).astype(np.float32)
    shadow = None
    if place.casts_shadow:
        shift = round(SHADOW_RADII * place.radius)
        shadow = 1 - _SHADE * np.roll(cover, (shift, shift // 2), (0, 1)) * (1 - cover)
    return Item(
        max(grade, key=grade.__getitem__),
        grade,
        values,
        place,
        cover,
        classes,
        weights,
        spectra.astype(np.float32),
        shadow,
        foreign.name if foreign else None,
    )


def _foreign_material(scene: Scene, place: Place) -> Material | None:
    """It has draws of its own, so that the other objects are the same at any share."""
    if not scene.foreign_share:
        return None
    random = np.random.default_rng([*place.key, 2])
    if random.random() >= scene.foreign_share:
        return None
    return scene.foreign_materials[random.integers(len(scene.foreign_materials))]


def _inside(depth_radii: Array, radius: float) -> Array:
    share: Array = (0.5 + depth_radii * radius / _BLUR_PIXELS).clip(0, 1)
    return share
