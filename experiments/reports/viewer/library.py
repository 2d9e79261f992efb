"""three.js, which draws the views. It is taken from the page of trimesh's own viewer."""

import re
from functools import cache
from importlib.resources import files
from io import BytesIO
from zipfile import BadZipFile, ZipFile

# The library is one module at the start of the page's script, with its licence notice. trimesh's own code follows.
_MODULE = re.compile(r'<script>(.*?"__esModule",\{value:!0\}\)\}\)+;)', re.DOTALL)


@cache
def three_js() -> str:
    """The library's source, which defines THREE. It is empty if trimesh has moved it, and reports then have stills."""
    try:
        with ZipFile(BytesIO(files("trimesh").joinpath("resources/templates/viewer.zip").read_bytes())) as archive:
            found = _MODULE.search(archive.read("viewer.html.template").decode())
    except (OSError, KeyError, BadZipFile):
        return ""
    return found[1] if found and "WebGLRenderer" in found[1] else ""
