"""`sorter evaluate`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sorter import defaults
from sorter.cli import options
from sorter.cli.console import print_json, print_table, print_values, progress_display

_FIGURES = {
    "producers_accuracy": "producer's (recall)",
    "users_accuracy": "user's (precision)",
    "omission_error": "omission",
    "commission_error": "commission",
    "f_score": "F-score",
}


def evaluate(
    model: options.ModelFile,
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
    min_pixels: options.MinPixels = None,
    window: options.Window = None,
    share: options.Share = None,
    object_pixels: options.ObjectPixels = None,
    report: Annotated[
        Path | None, Option(metavar="FILE.html", help="Write a report with pictures.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score a model: by pixel, after each vote, by object, on foreign pieces, and its values."""
    import sorter

    inputs = options.labelled_inputs(
        scans, masks, mask_names, classes, background, dark, white, has_values=bool(values)
    )
    with progress_display() as progress:
        scores = sorter.evaluate(
            model,
            **inputs,
            **options.table_inputs(libraries, values, layout, class_column, decimal, quantity),
            value=value or (),
            library_classes=options.listed(library_classes),
            min_pixels=defaults.MIN_PIXELS if min_pixels is None else min_pixels,
            window=defaults.WINDOW_LINES if window is None else window,
            share=defaults.WINNING_SHARE if share is None else share,
            object_pixels=object_pixels,
            report=report,
            progress=progress,
        )
    if as_json:
        print_json(scores)
        return
    _print_scores(scores)
    if report:
        print(f"\nReport: {report}")


def _print_scores(scores: dict[str, Any]) -> None:
    from sorter.teaching.scoring import STAGES, stages_in

    data = " (simulated)" * scores["simulated"]
    subject = scores["method"] if stages_in(scores) else ", ".join(scores["values"])
    print(f"{subject} on {', '.join(scores['recordings'])}{data}\n")
    if scores["values"]:
        print_values(scores["values"], "")
        if not stages_in(scores):
            return
        print()
    rows = [
        (STAGES[key], stage["total"], stage["accuracy"], stage["kappa"])
        for key, stage in stages_in(scores).items()
    ]
    print_table([("", "count", "accuracy", "kappa"), *rows])
    if scores["objects"]:
        print(f"Objects found on the empty belt: {scores['objects']['spurious']}")
    if scores["foreign"]:
        _print_foreign(scores["foreign"])
    print("\nBefore voting; rows are the truth:")
    matrix = zip(scores["classes"], scores["confusion"], strict=True)
    print_table([("", *scores["classes"]), *((name, *row) for name, row in matrix)])
    print()
    by_class = [(name, *map(row.get, _FIGURES)) for name, row in scores["per_class"].items()]
    print_table([("", *_FIGURES.values()), *by_class])


def _print_foreign(scores: dict[str, Any]) -> None:
    from sorter.teaching.foreign_scoring import limit_table

    print("\nAs the limit of novelty varies; the model's own is 1:")
    print_table(limit_table(scores))
    if missed := scores["foreign_missed"]:
        print(f"Foreign pieces that never became an object, so that no limit stops them: {missed}")
    if not scores["foreign_pieces"]:
        print("No piece is marked as foreign. Mark some with a class named 'foreign'.")
