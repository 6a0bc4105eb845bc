"""Pictures of a recording: false colour beside label images."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from sorter.pictures.colours import PALETTE, PICTURE_LINES, colour_of, false_colour_bands
from sorter.pictures.figures import add_legend, new_figure, render_png
from sorter.recordings.recording import Recording, reflectance_blocks
from sorter_models.arrays import Array
from sorter_models.labels import BACKGROUND, UNKNOWN, label_names


def label_picture(
    recording: Recording,
    images: Mapping[str, Array],
    classes: Sequence[str],
    object_counts: Mapping[str, int] | None = None,
    belt: bool = True,
    objects: Array | None = None,
) -> bytes:
    """A PNG of the first lines. In a masked array, the masked pixels are drawn as unlabelled.

    `objects` numbers each pixel's object, which is then outlined in the first and last panels.
    """
    lines = min(recording.lines, PICTURE_LINES)
    shown = {title: np.ma.asarray(labels[:lines]) for title, labels in images.items()}
    panels = {"False colour": false_colour(recording, lines)}
    for title, labels in shown.items():
        panels[title] = np.where(np.ma.getmaskarray(labels)[..., None], 255, PALETTE[labels.data])
    if objects is not None:
        rims = _rims(objects[:lines])
        for title in (next(iter(panels)), next(reversed(panels))):
            panels[title] = np.where(rims[..., None], 255, panels[title])

    widest = min(4, 11 / len(panels))
    height = np.clip(widest * lines / recording.pixels, 2.5, 11)
    width = np.clip(height * recording.pixels / lines, 2, widest)
    figure = new_figure(width * len(panels) + 2.8, height + 1.1)
    axes = figure.subplots(1, len(panels), sharey=True)
    for axis, (title, picture) in zip(axes, panels.items(), strict=True):
        axis.imshow(picture.astype(np.uint8), aspect="auto")
        axis.set(title=title, xlabel="pixel")
    axes[0].set_ylabel("line")

    names = label_names(classes)
    if not any((labels == UNKNOWN).any() for labels in shown.values()):
        del names[UNKNOWN]
    if not belt:
        del names[BACKGROUND]
    counts = object_counts or {}
    entries = [
        (colour_of(label), name + (f" ({counts[name]:,})" if name in counts else ""))
        for label, name in names.items()
    ]
    if any(np.ma.is_masked(labels) for labels in shown.values()):
        entries.append(("white", "unlabelled"))
    patches = [Patch(facecolor=colour, edgecolor="grey") for colour, _ in entries]
    add_legend(figure, patches, [name for _, name in entries])

    title = recording.name + " (simulated)" * recording.simulated
    if counts:
        title += f": {sum(counts.values()):,} objects"
        title += f", {counts['mixed']:,} of them mixed" if "mixed" in counts else ""
    if lines < recording.lines:
        title += f"; showing the first {lines:,} of {recording.lines:,} lines"
    figure.suptitle(title)
    return render_png(figure)


def _rims(objects: Array) -> Array:
    padded = np.pad(objects, 1)
    around = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    rims: Array = (objects > 0) & np.any([other < objects for other in around], axis=0)
    return rims


def false_colour(recording: Recording, lines: int, first: int = 0) -> Array:
    """RGB (lines, pixels, 3), from the `first` line on."""
    bands = false_colour_bands(recording.bands, recording.wavelengths_nm)
    image = np.concatenate(
        [block[:, bands] for _, block in reflectance_blocks(recording, lines, first)]
    )
    brightest = max(float(np.percentile(image, 99.5)), 1e-9)
    shades: Array = 255 * (image / brightest).clip(0, 1) ** 0.6
    return shades.astype(np.uint8).transpose(0, 2, 1)


def numbered_picture(
    recording: Recording, span: slice, pieces: Array, points: Mapping[int, tuple[int, int]]
) -> bytes:
    """A PNG of these lines. `pieces` numbers their pixels, and `points` are lines and pixels."""
    picture = np.where(
        _rims(pieces)[..., None], 255, false_colour(recording, span.stop, span.start)
    )
    inches = np.clip(recording.pixels / 70, 6, 24)
    figure = new_figure(inches + 0.8, np.clip(inches * len(pieces) / recording.pixels, 2, 60) + 0.9)
    axis = figure.subplots()
    box = (-0.5, recording.pixels - 0.5, span.stop - 0.5, span.start - 0.5)
    axis.imshow(picture.astype(np.uint8), extent=box, interpolation="nearest")
    style = {"color": "white", "ha": "center", "va": "center", "weight": "bold"}
    for number, (line, pixel) in points.items():
        text = axis.text(pixel, line, str(number), style)
        text.set_path_effects([withStroke(linewidth=3, foreground="black")])
    axis.set(
        title=recording.name + " (simulated)" * recording.simulated, xlabel="pixel", ylabel="line"
    )
    return render_png(figure)
