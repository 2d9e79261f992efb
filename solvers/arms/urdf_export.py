"""An arm's kinematics as a URDF: links body0 (the base) to bodyN, then tool0."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from solvers.arms.robot import Robot
from solvers.arms.urdf import MM_PER_M
from solvers.arrays import Floats
from solvers.geometry.conventions import rpy_of


def words(numbers: Iterable[float]) -> str:
    return " ".join(repr(float(number)) for number in numbers)


def add_origin(element: Element, T_parent_child: Floats) -> None:
    rpy_rad = rpy_of(T_parent_child)
    SubElement(element, "origin", xyz=words(T_parent_child[:3, 3] / MM_PER_M), rpy=words(rpy_rad))


def urdf_tree(robot: Robot) -> Element:
    root = Element("robot", name=robot.name)
    names = [f"body{i}" for i in range(robot.joint_count + 1)] + ["tool0"]
    for name in names:
        SubElement(root, "link", name=name)
    for i, link in enumerate(robot.links):
        kind = "fixed" if i == robot.joint_count else "prismatic" if robot.prismatic[i] else "revolute"
        joint = SubElement(root, "joint", name=f"joint{i + 1}", type=kind)
        SubElement(joint, "parent", link=names[i])
        SubElement(joint, "child", link=names[i + 1])
        add_origin(joint, link)
        if kind != "fixed":
            low, high = robot.limits[i] / (MM_PER_M if robot.prismatic[i] else 1.0)
            SubElement(joint, "axis", xyz="0 0 1")
            SubElement(joint, "limit", lower=words([low]), upper=words([high]), effort="0", velocity="0")
    return root


def urdf_text(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0"?>\n{tostring(root, encoding="unicode")}\n'
