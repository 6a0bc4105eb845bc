"""Finding a recording's files from whichever of them the user names."""

from pathlib import Path

from sorter_drivers.envi.header import Header
from sorter_drivers.errors import DriverError

_DATA_SUFFIXES = (
    *("", ".raw", ".img", ".dat", ".bil", ".bip", ".bsq", ".sli"),
    *(".hyspex", ".bin", ".cube", ".rfl"),
)
_REFERENCE_PREFIXES = ("darkref", "whiteref", "whitedarkref")
_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif")


def find_pair(path: Path) -> tuple[Path, Path]:
    """The header and the data file, given either of them or their capture folder."""
    if path.is_dir():
        path = _only_recording(path)
    if path.suffix.lower() in _PICTURES:
        raise DriverError(
            f"{path} is a picture; a recording is named by its .hdr file, and a mask can be a PNG"
        )
    if path.suffix.lower() == ".npz":
        raise DriverError(f"{path} is an archive of arrays; save the one that you need as .npy")
    if path.suffix.lower() != ".hdr":
        plain = Path(path.stem) if path.suffix.lower() == ".gz" else path
        headers = _beside(path, f"{path.name}.hdr", f"{plain.name}.hdr")
        headers = headers or _beside(path, f"{plain.stem}.hdr")
        if path.exists():
            if not headers:
                raise DriverError(f"{path} has no ENVI header; put {path.stem}.hdr beside it")
            return headers[0], path
        path = next(iter(_beside(path, f"{path.name}.hdr")), path)  # named without a suffix
    if not path.exists():
        raise DriverError(f"{path} does not exist; check the path")
    names = [path.stem + suffix for suffix in _DATA_SUFFIXES]
    data = _beside(path, *names) or _beside(path, *(f"{name}.gz" for name in names))
    if not data:
        raise DriverError(f"{path} has no data file; put {path.stem}.raw or .img beside it")
    if len(data) > 1:
        either = " or ".join(file.name for file in data)
        raise DriverError(f"{path} could describe {either}; name the data file instead")
    return path, data[0]


def recording_name(header: Path) -> str:
    """ "scan" for both scan.hdr and scan.raw.hdr."""
    inner = Path(header.stem)
    return inner.stem if inner.suffix.lower() in _DATA_SUFFIXES else inner.name


def is_reference(header: Path) -> bool:
    return header.name.lower().startswith(_REFERENCE_PREFIXES)


def reference_path(header: Path, kind: str) -> Path:
    """Where to write a recording's "dark" or "white" reference."""
    return header.with_name(f"{kind.upper()}REF_{header.name}")


def find_reference(header: Path, kind: str) -> Path | None:
    """The header of the "dark" or "white" reference that lies beside a recording."""
    for name in (f"{kind}ref_{recording_name(header)}", f"{kind}reference"):
        if found := _beside(header, *(f"{name}{suffix}.hdr" for suffix in _DATA_SUFFIXES)):
            return found[0]
    return None


def own_dark_path(white: Path) -> Path:
    """Where to write the dark that was taken at a white reference's exposure."""
    if white.name.lower().startswith("whiteref"):
        return white.with_name(f"WHITEDARK{white.name[len('white') :]}")
    return reference_path(white, "dark")


def find_own_dark(white: Path) -> Path | None:
    return next(iter(_beside(white, own_dark_path(white).name)), None)


def _beside(path: Path, *names: str) -> list[Path]:
    """The files in `path`'s folder that have one of `names`, in any case; exact ones if any."""
    if not path.parent.is_dir():
        return []
    wanted = {name.lower() for name in names}
    files = sorted(f for f in path.parent.iterdir() if f.name.lower() in wanted and f.is_file())
    return [file for file in files if file.name in names] or files


def _only_recording(folder: Path) -> Path:
    inner = (entry for entry in folder.iterdir() if entry.name.lower() == "capture")
    folder = next((entry for entry in inner if entry.is_dir()), folder)
    headers = [
        file
        for file in sorted(folder.iterdir())
        if file.suffix.lower() == ".hdr"
        and not (file.name.startswith(".") or is_reference(file))
        and not Header.read(file).is_classification
    ]
    if not headers and any(folder.glob("*/*.hdr")):
        raise DriverError(f"{folder} holds only folders of recordings; name them, as in {folder}/*")
    if not headers:
        raise DriverError(f"{folder} holds no recording; name a header (.hdr) or its folder")
    if len(headers) > 1:
        names = ", ".join(header.name for header in headers)
        raise DriverError(f"{folder} holds several recordings ({names}); name one of them")
    return headers[0]
