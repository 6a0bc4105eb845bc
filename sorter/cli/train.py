"""`sorter train`"""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from sorter import defaults
from sorter.cli import options
from sorter.cli.command import Command
from sorter.cli.console import print_table, print_values, progress_display

if TYPE_CHECKING:
    from sorter_models.model import Model


class TrainCommand(Command):
    """Names the classifiers only when help is asked for: their table is slow to import."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from sorter_models.classifiers import CLASSIFIERS

        *names, last = CLASSIFIERS
        option: Any = next(option for option in self.params if option.name == "classifier")
        option.help = f"{', '.join(names)} or {last}. auto compares several."
        super().format_help(ctx, formatter)


def train(
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    scans: options.Scans = None,
    masks: options.Masks = None,
    mask_names: options.MaskNames = None,
    classes: options.Classes = None,
    background: options.Background = None,
    libraries: options.Libraries = None,
    library_classes: options.LibraryClasses = None,
    value: options.Value = None,
    values: options.Values = None,
    layout: options.Layout = None,
    class_column: options.ClassColumn = None,
    decimal: options.Decimal = None,
    quantity: options.Quantity = None,
    dark: options.Dark = None,
    white: options.White = None,
    camera: Annotated[
        Path | None, Option(metavar="RECORDING", help="Resample libraries to this one's bands.")
    ] = None,
    preprocess: options.Preprocess = None,
    reduce: Annotated[
        str | None, Option(metavar="pca|basis|fuzzy|none", help="[default: the classifier's own]")
    ] = None,
    components: Annotated[
        float | None,
        Option(metavar="8|0.99", help="Features to keep, or PCA's share of variance. [default: 8]"),
    ] = None,
    classifier: Annotated[str, Option(metavar="NAME|auto")] = "auto",
    kernel: Annotated[
        str | None, Option(metavar="linear|poly|rbf|sigmoid", help="For svm. [default: rbf]")
    ] = None,
    varied: Annotated[
        bool, Option("--varied", help="Teach it under random changes of light and camera.")
    ] = False,
    line_rate: Annotated[
        float, Option(metavar="LINES_PER_SECOND", min=0, help="What auto's choice must hold.")
    ] = defaults.LINE_RATE,
    foreground: Annotated[
        str, Option(metavar="auto|mean|class|none", help="How goods are told from the belt.")
    ] = "auto",
    unknown: Annotated[
        str, Option(metavar="on|off|SENSITIVITY", help="Mark untaught material; on is 1.")
    ] = "on",
    object_classifier: Annotated[
        str | None,
        Option(
            metavar="NAME|vote|auto",
            help="lda, svm, gradient-boosting, perceptron or gpc. [default: auto with "
            "--classifier auto, else vote]",
        ),
    ] = None,
    object_features: Annotated[
        str | None, Option(metavar="mean|all", help="All adds deviation and energy.")
    ] = None,
    grade: Annotated[
        str | None,
        Option(metavar="auto|nnls|wavelet|off", help="Unmix, to grade objects. [default: off]"),
    ] = None,
    split: Annotated[
        bool, Option("--split", help="Learn single pieces' size and shape, and split what touches.")
    ] = False,
    object_pixels: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Split, and take this as a piece's typical area."),
    ] = None,
    value_method: Annotated[
        str | None,
        Option(
            metavar="STEP,...",
            help="absorbance or reflectance, snv, derivative or derivative2, and pls[=N], ridge, "
            "pls-kernel or pca-kernel. [default: the mean of the best few]",
        ),
    ] = None,
    max_bands: Annotated[
        int | None, Option(metavar="N", min=1, help="Use only so many bands, which is faster.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="For sampling the pixels.")] = 0,
) -> None:
    """Teach a model classes and values, from recordings and tables."""
    import sorter
    from sorter.teaching import alternatives
    from sorter.teaching.training import dependence_on_light

    for handler in logging.getLogger("sorter").handlers:
        handler.addFilter(alternatives.is_no_alternative)
    inputs = options.labelled_inputs(
        scans, masks, mask_names, classes, background, dark, white, has_values=bool(values)
    )
    with progress_display() as progress:
        model = sorter.train(
            **inputs,
            **options.table_inputs(libraries, values, layout, class_column, decimal, quantity),
            value=value or (),
            library_classes=options.listed(library_classes),
            camera=camera and sorter.open_recording(camera, dark=dark, white=white),
            preprocess=options.listed(preprocess),
            reduce=reduce,
            components=components,
            classifier=classifier,
            kernel=kernel,
            varied=varied,
            foreground=foreground,
            unknown=unknown,
            line_rate=line_rate,
            object_classifier=object_classifier,
            object_features=object_features,
            grade=grade,
            split=split,
            object_pixels=object_pixels,
            value_method=options.listed(value_method),
            max_bands=max_bands,
            seed=seed,
            progress=progress,
        )
    sorter.save_model(model, out)
    has_classes = len(model.training["pixels"]) > 1 or not model.values
    if has_classes:
        _print_training(model.training)
    _print_values(model.training.get("values", {}))
    if max_bands:
        _show_bands(model, out.with_name(f"{out.stem}-bands.png"))
    for unit, other in model.training.get("alternatives", {}).items():
        print(*alternatives.comparison(unit, other), alternatives.how_to_take(other), "", sep="\n")
    data = ", from simulated data" * model.training["simulated"]
    parts = [*[model.method] * has_classes, *model.value_names]
    print(f"Wrote {out}: {', '.join(parts)}, foreground {model.foreground.kind}{data}.")
    print(f"One core here labels {model.training['lines_per_second']:,} lines/s with it.")
    if caution := dependence_on_light(model):
        print(caution)
    if model.pieces:
        print(f"It splits clumps into pieces of about {model.pieces.typical_pixels:,.0f} pixels.")
    elif model.foreground.kind != "none":
        print("Pieces that touch will count as one object. For a crowded belt, train with --split.")
    print(f"Score it on other {'specimens' if model.values else 'pixels'} with `sorter evaluate`.")


def _show_bands(model: "Model", picture: Path) -> None:
    from sorter.pictures.charts import bands_chart
    from sorter_drivers.staging import staged_file
    from sorter_models.sensor.bands import regions_of

    curve, grid, regions = model.training["by_bands"], model.wavelengths_nm, regions_of(model.kept)
    heading = ("bands", "held-out accuracy", *(f"RMSE of {name}" for name in curve[0]["rmse"]))
    print_table([heading, *((str(r["bands"]), r["accuracy"], *r["rmse"].values()) for r in curve)])
    rows = [
        (
            str(number),
            first,
            last - first + 1,
            None if grid is None else f"{grid[first]:.0f} to {grid[last]:.0f}",
        )
        for number, (first, last) in enumerate(regions)
    ]
    print()
    print_table([("region", "first row", "rows", "nm"), *rows])
    print(f"\nFor a camera that sends only these: regions = {[[*region] for region in regions]}")
    with staged_file(picture) as file:
        file.write_bytes(bands_chart(model))
    print(f"{picture} shows them on the spectra.\n")


def _print_values(values: dict[str, Any]) -> None:
    for name, value in values.items():
        print_table([(f"{name}, the mean of", "held-out RMSE"), *value["averaged"].items()])
        print()
    if values:
        print_values(values, "held out")
        print()


def _print_training(training: dict[str, Any]) -> None:
    def marked(row: dict[str, Any]) -> str:
        return ("* " if row["chosen"] else "  ") + str(row["method"])

    tables: list[list[Sequence[object]]] = []
    if rows := training.get("leaderboard"):
        figures = [
            (marked(row), row["accuracy"], row["under_changes"], row["lines_per_second"])
            for row in rows
        ]
        tables.append(
            [("  pixels by", "held-out accuracy", "under changes", "about lines/s"), *figures]
        )
    if rows := training.get("object_leaderboard"):
        tables.append(
            [("  objects by", "held-out accuracy"), *((marked(r), r["accuracy"]) for r in rows)]
        )
    if grading := training.get("grading"):
        errors = grading["mixture_errors"]
        names = [marked({"method": name, "chosen": name == grading["method"]}) for name in errors]
        tables.append(
            [("  grade by", "error on mixtures"), *zip(names, errors.values(), strict=True)]
        )
    counts = [(name, count, training["recall"][name]) for name, count in training["pixels"].items()]
    tables.append([("class", "training samples", "recall on them"), *counts])
    for table in tables:
        print_table(table)
        print()
