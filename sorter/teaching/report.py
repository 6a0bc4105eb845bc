"""The evaluation report: one HTML file that needs no other."""

import base64
from collections.abc import Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sorter.pictures.charts import agreement_chart, novelty_chart, scree_chart, spectra_chart
from sorter.teaching.foreign_scoring import limit_table
from sorter.teaching.scoring import STAGES, stages_in
from sorter_models.model import Model
from sorter_models.sensor.bands import describe_bands


def render_report(model: Model, scores: dict[str, Any], pictures: Sequence[bytes]) -> str:
    pages = Environment(
        loader=PackageLoader("sorter.teaching", "."), autoescape=True, undefined=StrictUndefined
    )
    pages.filters["figure"] = lambda value: "n/a" if value is None else f"{value:.4f}"
    pages.filters["short"] = lambda value: "n/a" if value is None else f"{value:.3g}"
    pages.filters["png"] = lambda data: "data:image/png;base64," + base64.b64encode(data).decode()
    return pages.get_template("report.html").render(
        model=model,
        bands=describe_bands(model.bands, model.wavelengths_nm),
        scores=scores,
        stages=[(STAGES[key], stage) for key, stage in stages_in(scores).items()],
        values=[(name, own, agreement_chart(name, own)) for name, own in scores["values"].items()],
        limits=scores["foreign"] and limit_table(scores["foreign"]),
        novelty=scores["foreign"] and novelty_chart(scores["foreign"]["pieces"]),
        spectra=spectra_chart(model),
        scree=scree_chart(model),
        pictures=pictures,
    )
