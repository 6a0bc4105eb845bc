"""`sorter run`: a sorting line, until it is told to stop."""

import logging
from pathlib import Path
from typing import Any

from sorter.errors import user_errors
from sorter.live.requests import Requests, Show
from sorter.live.stations import open_stations
from sorter.settings.reading import read_settings, required
from sorter.sorting.ejecting.geometry import check_geometry

log = logging.getLogger("sorter")


@user_errors()
def run_line(
    path: Path, requests: Requests, wait_subscribers: int = 0, show: Show | None = None
) -> dict[str, Any]:
    """Returns the run's summary."""
    settings = read_settings(path)
    if settings.ejector:
        whole_mm = check_geometry(settings)
        log.info("objects up to %.0f mm long are seen whole before they are decided", whole_mm)
    required(settings.model or settings.recipe, "`model`", path)
    with open_stations(settings, path) as stations:
        from sorter.live.sorting import sort_line

        return sort_line(path, settings, stations, requests, wait_subscribers, show)
