"""Warnings and errors name the command line's options. On the page, other things are the remedy."""

import re
from pathlib import Path

from sorter.recordings.recording import GIVE_REFERENCES

_REMEDIES = {
    r"no class is named 'background'.*": (
        "no belt is marked, so the line would find no pieces. Unless the goods are a layer that "
        "covers all of it, mark some empty belt as background, and train again"
    ),
    r"label some of the belt as 'background', or give --background": "mark some as background",
    r"train it with a background": "mark some belt as background",
    r", or give (the|their typical) area with --object-pixels": "",
    r"use --split": "train on pieces that may touch",
    r", which `sorter info --json` lists": "; check its table under Values",
    r"train the model with --value or --values": "enter some under Values, and train again",
    r"with `outside = true`": 'with the condition "unlike those measured"',
    r"train it again with a background, and without --unknown off": (
        "mark some belt as background, and train again"
    ),
    r"use `contains` there": 'use the condition "It contains" there',
    r", or check the column that names them": "",
    r"\S*/laboratory\.csv, row \d+": "a laboratory value",
    GIVE_REFERENCES: "put its DARKREF_ and WHITEREF_ files beside it",
}


def for_the_page(text: str, folder: Path) -> str:
    text = text.replace(f"{folder}/", "")
    for pattern, remedy in _REMEDIES.items():
        text = re.sub(pattern, remedy, text)
    return text
