"""Install the product as users do, outside the checkout, and run its demo there.

The wheel gets the oldest versions that pyproject.toml allows, and the git URL the newest.
"""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
import zipfile
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TESTS = ["drivers/envi", "drivers/cubes", "drivers/tables", "drivers/simulator"]
TESTS += ["drivers/test_staging.py", "drivers/cameras/test_parts.py"]
TESTS += ["formats", "recordings", "settings", "stream", "replaying/test_replay.py"]
TESTS += ["sorting/test_pipeline.py", "sorting/test_ore_methods.py", "teaching/test_teaching.py"]
TESTS += ["models/classifiers/test_methods.py", "models/preprocessing"]
TESTS += ["opcua"]
TESTS += ["live/test_faults.py::test_two_sorters_on_one_host"]


def run(*command: object, cwd: Path) -> None:
    subprocess.run([*map(str, command)], cwd=cwd, check=True)


def check_demo(venv: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [venv / "bin/sorter", "demo", "--seconds", "3", "--no-browser", "--port", str(port)]
    web = ROOT / "sorter/web"
    assets, served = [*(web / "static").rglob("*.*")], False
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, cwd=venv, stdout=subprocess.PIPE, text=True) as demo:
        while not served and demo.poll() is None:
            time.sleep(0.1)
            with suppress(OSError):
                served = all(
                    opener.open(f"http://127.0.0.1:{port}/{file.relative_to(web)}").read()
                    == file.read_bytes()
                    for file in assets
                )
        printed = demo.communicate()[0]
    if demo.returncode or not served or not re.search(r"[1-9]\d* hit by air", printed):
        sys.exit(f"the demo failed in {venv.name} (pages served: {served}):\n{printed}")
    print(f"{venv.name}: the demo sorts, and serves its {len(assets)} files")


def oldest_versions() -> list[str]:
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    return [entry.partition(",")[0].replace(">=", "==") for entry in declared]


def check_contents(wheel: Path) -> None:
    command = ["git", "ls-files", "sorter", "drivers", "models"]
    tracked = subprocess.check_output(command, cwd=ROOT, text=True).split()
    wanted = {re.sub("^(drivers|models)/", "", name) for name in tracked}
    with zipfile.ZipFile(wheel) as archive:
        if missing := wanted - set(archive.namelist()):
            sys.exit(f"the wheel lacks {', '.join(sorted(missing))}")
    print(f"wheel: it holds all {len(wanted)} files")


def check_wheel(folder: Path) -> None:
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=folder)
    [wheel] = folder.glob("*.whl")
    check_contents(wheel)
    run(sys.executable, "-m", "venv", venv := folder / "wheel", cwd=folder)
    python = venv / "bin/python"
    run(python, "-m", "pip", "install", "--quiet", wheel, *oldest_versions(), cwd=folder)
    check_demo(venv)
    run(python, "-m", "pip", "install", "--quiet", "pytest", "spectral", cwd=folder)
    shutil.copytree(ROOT / "tests", folder / "tests")
    os.environ.setdefault("SORTER_TEST_DATA", str(ROOT.parent / "shared/data"))
    tests = [f"tests/{name}" for name in TESTS]
    run(python, "-m", "pytest", "--quiet", "--import-mode=importlib", *tests, cwd=folder)


def check_git_url(folder: Path) -> None:
    run(sys.executable, "-m", "venv", venv := folder / "git", cwd=folder)
    run(venv / "bin/pip", "install", "--quiet", f"git+{ROOT.as_uri()}", cwd=folder)
    check_demo(venv)


if __name__ == "__main__":
    for check in (check_wheel, check_git_url):
        with tempfile.TemporaryDirectory() as scratch:
            check(Path(scratch))
