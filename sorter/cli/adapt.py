"""`sorter adapt`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sorter.cli import options
from sorter.cli.console import print_json, print_table, progress_display


def adapt(
    model: options.ModelFile,
    out: Annotated[Path, Option(metavar="MOVED", help="The model file to write.")],
    standards: Annotated[
        tuple[Path, Path] | None,
        Option(
            metavar="HOME HERE",
            help="Tables or recordings of the same specimens, on the model's instrument and on "
            "the new one.",
        ),
    ] = None,
    libraries: Annotated[
        list[Path] | None,
        Option("--library", metavar="TABLE", help="Spectra from here, with results. Repeatable."),
    ] = None,
    scans: Annotated[
        list[Path] | None,
        Option("--scan", metavar="RECORDING", help="One from here, with --values. Repeatable."),
    ] = None,
    values: options.Values = None,
    value: options.Value = None,
    correction: Annotated[
        str,
        Option(
            metavar="auto|none|bias|slope",
            help="What laboratory results correct. slope includes the bias. auto takes what they "
            "support.",
        ),
    ] = "auto",
    layout: options.Layout = None,
    decimal: options.Decimal = None,
    quantity: options.Quantity = None,
    dark: options.Dark = None,
    white: options.White = None,
    as_json: options.Json = False,
) -> None:
    """Move a model to another camera, or correct its values by a laboratory's results."""
    import sorter

    pair, others = [*(standards or ())], libraries or []
    given = options.table_inputs([*pair, *others], values, layout, None, decimal, quantity)
    with progress_display() as progress:
        moved = sorter.adapt(
            model,
            standards=given["libraries"][: len(pair)],
            libraries=given["libraries"][len(pair) :],
            scans=[sorter.open_recording(scan, dark=dark, white=white) for scan in scans or ()],
            values=given["values"],
            value=value or (),
            correction=correction,
            progress=progress,
        )
    sorter.save_model(moved, out)
    report = moved.training["adapted"][-1]
    if as_json:
        print_json(report)
        return
    if standards:
        _print_errors(
            f"against home, on {report['standards']} standards",
            [("reflectance", report["spectra"]), *report["values"].items()],
        )
        if len(moved.classes) > 1:
            same = report["same_label"]
            print(f"Labelled as at home: {same['before']} before, {same['after']} after.\n")
    if "results" in report:
        _print_errors("against the laboratory", [*report["results"].items()])
        _print_lines(report["results"])
    print(f"Wrote {out}{', from simulated data' * report['simulated']}.")


def _print_errors(heading: str, rows: list[tuple[str, dict[str, Any]]]) -> None:
    figures = [(name, row["before"], row["after"], row["correction"]) for name, row in rows]
    print_table([(heading, "RMSE before", "after, held out", "correction"), *figures])
    print()


def _print_lines(results: dict[str, dict[str, Any]]) -> None:
    def row(name: str, own: dict[str, Any]) -> tuple[object, ...]:
        ranges = ("{:.4g} to {:.4g}".format(*own[key]) for key in ("range", "taught_range"))
        return name, own["slope"], own["bias"], own["specimens"], *ranges

    heading = ("corrected by", "slope", "bias", "specimens", "their range", "taught range")
    print_table([heading, *(row(*item) for item in results.items())])
    print("\nThe errors against the laboratory hold only within the specimens' range.")
    for name, own in results.items():
        if own["correction"] == own["supported"] == "none":
            print(f"{name} is left as it is: these results show no clear bias or slope.")
