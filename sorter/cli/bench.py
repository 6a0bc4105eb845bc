"""`sorter bench`"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from sorter import defaults
from sorter.cli import options
from sorter.cli.console import print_json, print_table, progress_display

_ROUTES = {
    "sorter": "sorting, a line at a time",
    "sorter_in_blocks": "sorting, blocks of 15 lines",
    "libraries_in_blocks": "scikit-learn + scikit-image, blocks of 15",
    "plain_read": "reading the lines once",
}
_STAGES = {
    "calibrate_and_reduce": "calibrate and reduce",
    "classify": "classify",
    "vote": "votes and objects",
    "sort": "these three together",
}


def bench(
    model: Annotated[
        Path | None,
        Option("--model", metavar="MODEL", help="Time this one. [default: pca(8) + gml on ore]"),
    ] = None,
    pixels: Annotated[
        int, Option(metavar="N", min=128, max=8192, help="The camera's width.")
    ] = 640,
    threads: options.Threads = None,
    rate: Annotated[
        float, Option(metavar="LINES_PER_SECOND", min=50, help="The pace for measuring latency.")
    ] = defaults.LINE_RATE,
    rounds: Annotated[int, Option(metavar="N", min=1, help="Timings of each route.")] = 9,
    as_json: options.Json = False,
) -> None:
    """Measure the line rate and latency that this machine holds."""
    import sorter
    from sorter.bench.machine import measure

    loaded = sorter.load_model(model) if model else None
    with progress_display() as progress:
        result = measure(loaded, pixels, threads or 1, rate, rounds, progress)
    if as_json:
        print_json(result)
    else:
        _print(result)


def _print(result: dict[str, Any]) -> None:
    service, threads = result["service"], result["threads"]
    print(
        f"{result['pixels']} pixels by {result['bands']} bands, {result['method']}, unknown "
        f"{'on' if result['unknown'] else 'off'}, {threads} thread{'s' * (threads > 1)}; "
        f"a simulated belt, {result['belt_covered']:.0%} covered\n"
    )
    times = {_ROUTES[key]: us for key, us in result["us_per_line"].items()}
    times["the whole service, flat out"] = 1e6 / service["lines_per_second"]
    rates = [(name, f"{us:.1f}", round(1e6 / us)) for name, us in times.items()]
    print_table([("Rate", "µs a line", "lines/s"), *rates])
    print()
    delays = {_STAGES[key]: figures for key, figures in result["stages_us"].items()}
    pace = f"{service['paced_lines_per_second']:,.0f} lines/s, {service['lines_lost']} lost"
    delays[f"ring to subscriber ({pace})"] = service["latency_us"]
    rows = [(name, round(us["median"]), round(us["p99"])) for name, us in delays.items()]
    print_table([("Latency in µs", "median", "99%"), *rows])
    if "speedup" in result:
        least, most = result["speedup_range"]
        print(
            f"\nA line at a time, sorting is {result['speedup']:.1f} times as fast as with the "
            f"libraries ({least:.1f} to {most:.1f} by round).\n"
            f"They give {result['label_agreement']:.2%} of the pixels the same label."
        )
