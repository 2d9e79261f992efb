"""Serial arms from URDF files. Metres become millimetres here and nowhere else in the solvers."""

from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from solvers.arms.robot import Robot
from solvers.arrays import Floats, norm
from solvers.files.limits import MOST_URDF_BYTES
from solvers.files.text import read_text
from solvers.geometry.transforms import frame_with_z, from_xyz_rpy, transform
from solvers.messages import InputError, unknown_name

MM_PER_M = 1000.0
_MOVING = ("revolute", "continuous", "prismatic")


@dataclass(frozen=True)
class UrdfLink:
    """A <link> that rides on `body`: 0 is the base, i the frame that joint i moves."""

    element: Element
    body: int
    T_body_link: Floats


@dataclass(frozen=True)
class Urdf:
    """`efforts` are the joints' limits in N m or N, and 0 where none is given."""

    path: Path
    robot: Robot
    links: list[UrdfLink]
    efforts: list[float]


def numbers_in(path: Path, element: Element | None, attribute: str, default: tuple[float, ...]) -> Floats:
    """An attribute that holds as many numbers as `default`."""
    if element is None or (text := element.get(attribute)) is None:
        return np.array(default)
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.array([])
    if len(values) != len(default) or not np.isfinite(values).all():
        raise InputError(
            f'{path}: <{element.tag} {attribute}="{text}"> should hold {len(default)} number(s) '
            "with decimal points, separated by spaces."
        )
    return values


def origin_of(path: Path, element: Element) -> Floats:
    origin = element.find("origin")
    xyz_m, rpy_rad = (numbers_in(path, origin, name, (0.0, 0.0, 0.0)) for name in ("xyz", "rpy"))
    return from_xyz_rpy(xyz_m * MM_PER_M, rpy_rad)


def _parse(path: Path) -> Element:
    try:
        root: Element = fromstring(read_text(path, MOST_URDF_BYTES).lstrip())
    except ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}. Mend that line.") from None
    except DefusedXmlException:
        raise InputError(f"{path}: declares XML entities, which are not expanded. Write their values out.") from None
    if any("xacro" in node.tag or any("${" in v for v in node.attrib.values()) for node in root.iter()):
        raise InputError(f"{path}: is a xacro file. Expand it first: xacro {path.name} > robot.urdf")
    if root.tag != "robot":
        raise InputError(f"{path}: starts with <{root.tag}>, but a URDF starts with <robot>.")
    return root


class _Tree:
    """The links of a URDF and the joints between them."""

    def __init__(self, path: Path, root: Element) -> None:
        self.path = path
        self.links = {link.get("name", ""): link for link in root.findall("link")}
        self.joint_above: dict[str, Element] = {}
        self.children: dict[str, list[str]] = {name: [] for name in self.links}
        for joint in root.findall("joint"):
            parent, child = self.end(joint, "parent"), self.end(joint, "child")
            if child in self.joint_above:
                raise InputError(f"{path}: link '{child}' hangs on two joints. Only serial arms are supported.")
            self.joint_above[child] = joint
            self.children[parent].append(child)
        roots = [name for name in self.links if name not in self.joint_above]
        self.order = roots[:1]
        for name in self.order:
            self.order.extend(self.children[name])
        if not roots or len(self.order) != len(self.links):
            raise InputError(f"{path}: the links do not form one tree. Join each link to one parent by a joint.")

    def end(self, joint: Element, side: str) -> str:
        element = joint.find(side)
        name = "" if element is None else element.get("link", "")
        if name not in self.links:
            cause = unknown_name(f"{side} link", name, self.links)
            raise InputError(f"{self.path}, joint '{joint.get('name')}': {cause}")
        return name

    def path_to(self, link: str) -> list[str]:
        """The links from just below the root down to `link`."""
        names = []
        while link in self.joint_above:
            names.append(link)
            link = self.end(self.joint_above[link], "parent")
        return names[::-1]

    def moving_above(self, link: str) -> list[str]:
        return [name for name in self.path_to(link) if self.joint_above[name].get("type") != "fixed"]

    def guess_flange(self) -> str:
        for name in ("tool0", "flange"):
            if name in self.links:
                return name
        chains = {name: self.moving_above(name) for name in self.order}
        most = max(map(len, chains.values()))
        ends = [name for name, chain in chains.items() if len(chain) == most]
        if len({tuple(chains[name]) for name in ends}) > 1:
            raise InputError(
                f"{self.path}: the chain branches towards {', '.join(ends[:4])}. "
                "Name the link that carries the sensor with flange_link."
            )
        return ends[-1]


def _limits(path: Path, joint: Element) -> Floats:
    if joint.get("type") == "continuous":
        return np.array([-2 * np.pi, 2 * np.pi])
    low, high = (numbers_in(path, joint.find("limit"), side, (0.0,))[0] for side in ("lower", "upper"))
    if low >= high:
        raise InputError(
            f"{path}, joint '{joint.get('name')}': cannot move between {low:g} and {high:g}. "
            'Give it <limit lower="..." upper="..."/>, or make it fixed.'
        )
    scale = MM_PER_M if joint.get("type") == "prismatic" else 1.0
    return np.array([low * scale, high * scale])


def _axis_frame(path: Path, joint: Element) -> Floats:
    """T_link_joint: turns the joint's axis onto z."""
    axis = numbers_in(path, joint.find("axis"), "xyz", (1.0, 0.0, 0.0))
    if joint.get("type") not in _MOVING or joint.find("mimic") is not None or norm(axis) == 0:
        raise InputError(
            f"{path}, joint '{joint.get('name')}': between base and flange a joint must be fixed, or "
            f"{', '.join(_MOVING)} with a non-zero axis and no <mimic>."
        )
    return transform(frame_with_z(axis))


def read_urdf(path: Path, flange_link: str | None = None) -> Urdf:
    """The chain from the root link to `flange_link` (by default tool0, flange or the last link).

    Joints off that chain are held at zero.
    """
    root = _parse(path)
    tree = _Tree(path, root)
    flange = flange_link or tree.guess_flange()
    if flange not in tree.links:
        raise InputError(f"{path}: {unknown_name('flange_link', flange, tree.links)}")
    moving = tree.moving_above(flange)
    if not moving:
        raise InputError(f"{path}: no joint moves '{flange}'. Name the arm's last link with flange_link.")

    placed = {tree.order[0]: UrdfLink(tree.links[tree.order[0]], 0, np.eye(4))}
    links = []
    for name in tree.order[1:]:
        joint = tree.joint_above[name]
        parent = placed[tree.end(joint, "parent")]
        T_body_link = parent.T_body_link @ origin_of(path, joint)
        if name in moving:
            T_link_joint = _axis_frame(path, joint)
            links.append(T_body_link @ T_link_joint)
            placed[name] = UrdfLink(tree.links[name], parent.body + 1, T_link_joint.T)
        else:
            placed[name] = UrdfLink(tree.links[name], parent.body, T_body_link)
    joints = [tree.joint_above[name] for name in moving]
    robot = Robot(
        name=root.get("name") or path.stem,
        links=np.array([*links, placed[flange].T_body_link]),
        prismatic=np.array([joint.get("type") == "prismatic" for joint in joints]),
        limits=np.array([_limits(path, joint) for joint in joints]),
    )
    efforts = [abs(float(numbers_in(path, joint.find("limit"), "effort", (0.0,))[0])) for joint in joints]
    return Urdf(path, robot, list(placed.values()), efforts)
