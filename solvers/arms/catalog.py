"""From the name of a robot in a file to its model."""

from pathlib import Path

from solvers.arms.dh import built_in_tables, robot_from_dh
from solvers.arms.robot import Robot
from solvers.arms.urdf import read_urdf
from solvers.files.text import located
from solvers.messages import InputError, unknown_name


def is_urdf_name(model: str) -> bool:
    return bool(Path(model).suffix) or "/" in model


def load_robot(model: str, folder: Path = Path(), flange_link: str | None = None) -> Robot:
    """A built-in arm by name, or a URDF by its path from `folder`."""
    if is_urdf_name(model):
        return read_urdf(located(folder, model), flange_link).robot
    tables = built_in_tables()
    if model.lower() not in tables:
        raise InputError(f"{unknown_name('robot', model, tables)} A URDF's name needs its extension.")
    return robot_from_dh(model.lower(), tables[model.lower()])
