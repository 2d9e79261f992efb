"""Every real recording in a folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from solvers import read_recording
from solvers.results.clock import synchronised
from solvers.results.solve import with_images_read

# Of a stream, one frame in this many is kept.
EVERY = 15


def thinned(stream):
    """Some of a timed recording's frames, joined at the offset that all of them give."""
    joined = synchronised(with_images_read(stream)).recording
    return replace(joined.at_poses(np.arange(0, len(joined.ids), EVERY)), log=None)


def real_recordings(data, names=()):
    """Each name and its recording; without `names`, all that the folder `data` holds."""
    for name in names or sorted(manifest.parent.name for manifest in Path(data).glob("*/recording.toml")):
        recording = read_recording(Path(data, name))
        yield name, recording if recording.log is None else thinned(recording)
