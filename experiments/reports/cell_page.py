"""The page of `calibench view --html`."""

from hashlib import sha256
from pathlib import Path

from experiments.reports.page import render_page
from experiments.reports.snapshots import description_of, snapshot_of
from experiments.reports.viewer.cell import cell_view
from scenes.cell import Cell
from solvers.files.text import read_bytes
from solvers.messages import InputError

# The page may lie in any folder, so it carries its own checksum, after this.
_SEAL = b"\n<!-- calibench view, sha256 "


def _sealed(page: bytes) -> bytes:
    return page + _SEAL + sha256(page).hexdigest().encode() + b" -->\n"


def refuse_another_file(path: Path) -> None:
    """Raise InputError if `path` holds anything but an earlier page of `view`, as it was written."""
    there = read_bytes(path).replace(b"\r\n", b"\n") if path.exists() else b""
    if there and there != _sealed(there.rpartition(_SEAL)[0]):
        cause = "is not as `calibench view` wrote it, and was left as it is"
        raise InputError(f"{path}: {cause}. Choose another --html, or move the file.")


def cell_page(cell: Cell) -> bytes:
    """A page with the cell in 3-D, and a still of it."""
    page = render_page(
        "view.html",
        scene=cell.scene,
        description=description_of(cell.scene),
        warnings=cell.layout.rig.warnings,
        snapshot=snapshot_of(cell, 0, with_sample=False),
        views=[cell_view(cell)],
    )
    return _sealed(page.replace("\r\n", "\n").encode())
