"""Charts of what a model learned, and of what other settings would do."""

from typing import Any

import numpy as np

from sorter.pictures.colours import colour_of
from sorter.pictures.figures import add_legend, new_figure, render_png
from sorter_models.model import Model
from sorter_models.preprocessing.context import spacing
from sorter_models.sensor.bands import regions_of

_SCREE_COMPONENTS = 20
_NOVELTY_TICKS = (0.1, 0.2, 0.5, 1, 2, 5, 10)
_CURVES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#882255", "#999933")


def spectra_chart(model: Model) -> bytes:
    figure = new_figure(7.5, 3.8)
    add_legend(figure, _draw_spectra(figure.subplots(), model), model.classes)
    return render_png(figure)


def bands_chart(model: Model) -> bytes:
    """The bands that training chose, and how it does with fewer and with all."""
    rows = model.training["by_bands"]
    curves = {"held-out accuracy": [row["accuracy"] for row in rows]}
    curves |= {f"RMSE of {name}": [row["rmse"][name] for row in rows] for name in rows[0]["rmse"]}
    curves = {name: figures for name, figures in curves.items() if None not in figures}
    figure, counts = new_figure(8, 3.4 + 2.2 * len(curves)), [row["bands"] for row in rows]
    ratios = [3.4, *[2.2] * len(curves)]
    top, *axes = figure.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0]
    add_legend(figure, _draw_spectra(top, model), model.classes)
    for axis, (name, figures) in zip(axes, curves.items(), strict=True):
        axis.semilogx(counts, figures, "o-", color=_CURVES[0])
        axis.axvline(model.kept.sum(), color=_CURVES[1], linestyle=":")
        axis.set(xlabel="number of bands", ylabel=name, xticks=counts, xticklabels=counts)
        axis.minorticks_off()
    return render_png(figure)


def _draw_spectra(axis: Any, model: Model) -> list[Any]:
    """Where it does not use all bands, those that it does are shaded."""
    grid = np.arange(model.bands) if model.wavelengths_nm is None else model.wavelengths_nm
    order, curves = np.argsort(grid), []
    for label, (mean, spread) in enumerate(model.class_spectra[:, :, order], 1):
        colour = colour_of(label)
        axis.fill_between(grid[order], mean - spread, mean + spread, color=colour, alpha=0.15, lw=0)
        curves += axis.plot(grid[order], mean, color=colour, linewidth=2)
    axis.set_xlabel("band" if model.wavelengths_nm is None else "wavelength (nm)")
    axis.set_ylabel("reflectance")
    half = spacing(grid * 1.0) / 2
    for first, last in () if model.kept.all() else regions_of(model.kept[order]):
        axis.axvspan(grid[order[first]] - half, grid[order[last]] + half, color="#0002", lw=0)
    return curves


def scree_chart(model: Model) -> bytes:
    figure = new_figure(5, 3.8)
    axis = figure.subplots()
    shares = model.variance_shares[:_SCREE_COMPONENTS].clip(min=1e-9)
    numbers = np.arange(1, len(shares) + 1)
    kept = model.training.get("components") or len(shares)
    axis.bar(numbers, shares, color=np.where(numbers <= kept, "#0072b2", "#bbbbbb"), log=True)
    axis.set(xlabel="principal component", ylabel="share of the variance", xticks=numbers[::2])
    axis.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axis.yaxis.set_minor_formatter("")
    return render_png(figure)


def agreement_chart(name: str, scores: dict[str, Any]) -> bytes:
    figure = new_figure(5, 4.8)
    axis = figure.subplots()
    points = np.array([(row["measured"], row["predicted"]) for row in scores["samples"]])
    outside = np.array([row["outside"] for row in scores["samples"]])
    ends = [points.min(), points.max()]
    axis.plot(ends, ends, color="grey", linewidth=1)
    axis.plot(*points[~outside].T, "o", color=_CURVES[0], markersize=4, alpha=0.7)
    if outside.any():
        axis.plot(*points[outside].T, "x", color=_CURVES[1], label="outside what was taught")
        axis.legend(frameon=False, loc="upper left")
    axis.set(title=name, xlabel="measured", ylabel="predicted", aspect="equal")
    axis.grid(alpha=0.3)
    return render_png(figure)


def novelty_chart(pieces: list[dict[str, Any]]) -> bytes:
    """The shares of the foreign and of the good pieces whose novelty reaches each limit."""
    figure = new_figure(7, 3.8)
    axis = figure.subplots()
    limits = np.geomspace(_NOVELTY_TICKS[0], _NOVELTY_TICKS[-1], 801)
    for is_foreign, name in ((True, "foreign pieces stopped"), (False, "good pieces lost")):
        novelties = np.sort([p["novelty"] or 0 for p in pieces if p["foreign"] == is_foreign])
        if count := len(novelties):
            shares, colour = 1 - np.searchsorted(novelties, limits) / count, _CURVES[is_foreign]
            axis.semilogx(limits, shares, color=colour, lw=2, label=f"{name}, of {count:,}")
    axis.axvline(1, color="grey", linestyle=":", label="the model's own limit")
    axis.set(xlabel="limit of novelty", ylabel="share of the pieces", ylim=(-0.03, 1.03))
    axis.set(xlim=limits[[0, -1]], xticks=_NOVELTY_TICKS, xticklabels=_NOVELTY_TICKS)
    axis.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axis.minorticks_off()
    axis.grid(alpha=0.3)
    figure.legend(loc="outside upper center", frameon=False, ncols=3, fontsize=9)
    return render_png(figure)


def trade_off_chart(rows: list[dict[str, Any]], title: str) -> bytes:
    """The first row is for the settings as they are. The others vary one `setting` each."""
    panels = [("good_lost", "good product lost", "recovery", "recovery: rejects taken out")]
    if "grade" in rows[0]:
        panels.append(
            ("grade_recovery", "recovery of the graded classes", "grade", "grade accepted")
        )
    figure = new_figure(5.5 * len(panels) + 2.5, 4.8)
    settings = list(dict.fromkeys(row["setting"] for row in rows[1:]))
    for axis, (x, x_name, y, y_name) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        curves = []
        near = np.ptp([(row[x] or 0, row[y] or 0) for row in rows], axis=0) / 30
        for number, setting in enumerate(settings):
            own = [row for row in rows if row["setting"] == setting]
            points = np.array([(row[x], row[y]) for row in own], float)
            colour = _CURVES[number % len(_CURVES)]
            curves += axis.plot(*points.T, "o-", color=colour, markersize=4)
            groups: list[tuple[tuple[float, float], list[str]]] = []  # near points share a text
            for row, point in zip(own, points, strict=True):
                if not (groups and (abs(point - groups[-1][0]) <= near).all()):
                    groups.append(((point[0], point[1]), []))
                groups[-1][1].append(f"{row['value']:g}")
            for (across, up), texts in groups:
                text = texts[0] + (f" to {texts[-1]}" if texts[1:] else "")
                place = {"xytext": (5, -11 if number % 2 else 5), "textcoords": "offset points"}
                axis.annotate(text, (across, up), color=colour, fontsize=8, **place)
        now = np.array([rows[0][x], rows[0][y]], float)
        curves += axis.plot(*now, "o", color="black", fillstyle="none", markersize=12)
        axis.set(xlabel=x_name, ylabel=y_name)
        axis.margins(0.1)
        axis.grid(alpha=0.3)
        for side in (axis.xaxis, axis.yaxis):
            side.set_major_formatter(lambda share, _: f"{round(100 * share, 2):g}%")
    add_legend(figure, curves, [*settings, rows[0]["setting"]])
    figure.suptitle(title)
    return render_png(figure)
