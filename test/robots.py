"""Robots for tests: seeded random trees, and Pinocchio as the independent answer."""

import casadi as ca
import numpy as np
import pytest

from ros_adaptive_observer.model.loader import parse_model
from ros_adaptive_observer.model.robot.dynamics import efforts, groups


def robot(urdf, **keys):
    lines = "".join(f"  {key}: {value}\n" for key, value in keys.items())
    return parse_model(f"sample_rate: 100\nrobot:\n{lines}  urdf: |\n    " + urdf.replace("\n", "\n    "))


def random_urdf(seed, links=11):
    """With every kind of joint, mimics, branches, bare links, turned inertials and meshes that are absent."""
    random = np.random.default_rng(seed)

    def three(size):
        return " ".join(map(repr, random.uniform(-size, size, 3).tolist()))

    kinds = ["revolute", "prismatic", "fixed", "continuous", "mimic"]
    kinds += random.choice(kinds, links - len(kinds)).tolist()
    parts = ['<link name="l0"/>']
    for k, kind in enumerate(kinds, 1):
        x, y, z = random.uniform(0.01, 0.1, 3).tolist()
        inertial = (
            f'<inertial><origin xyz="{three(0.2)}" rpy="{three(3)}"/><mass value="{random.uniform(0.5, 5)}"/>'
            f'<inertia ixx="{y + z}" iyy="{x + z}" izz="{x + y}" ixy="0.002" ixz="-0.001" iyz="0.003"/>'
            "</inertial>"
        )
        mesh = '<visual><geometry><mesh filename="package://nowhere/a.stl"/></geometry></visual>'
        parts.append(f'<link name="l{k}">{mesh}{inertial * (k % 4 != 2)}</link>')
        mimic = f'<mimic joint="j1" multiplier="{random.uniform(-2, 2)}" offset="0.3"/>' * (kind == "mimic")
        axis = random.normal(size=3) if k % 2 else np.eye(3)[k % 3]
        parts.append(
            f'<joint name="j{k}" type="{kind.replace("mimic", "revolute")}">{mimic}'
            f'<parent link="l{random.integers(max(k - 3, 0), k)}"/><child link="l{k}"/>'
            f'<origin xyz="{three(0.3)}" rpy="{three(3)}"/>'
            f'<axis xyz="{" ".join(map(repr, (axis / np.linalg.norm(axis)).tolist()))}"/>'
            '<limit lower="-2" upper="2" effort="100" velocity="2"/></joint>'
        )
    return '<robot name="random">\n' + "\n".join(parts) + "\n</robot>"


def ours(model):
    """From (q, v, a) and θ, to the efforts and the regressor."""
    n, size = len(model.joints), groups(model.tree)["payload"].stop
    motion, theta = ca.SX.sym("motion", 3 * n), ca.SX.sym("theta", size)
    needed = efforts(model.tree, model.robot.gravity, ca.vertsplit(motion, n), theta)
    function = ca.Function("f", [motion, theta], [needed, ca.jacobian(needed, theta)])
    return lambda motion, theta: [np.array(part).squeeze() for part in function(np.ravel(motion), theta)]


class Pinocchio:
    """It reads each mimic as a free joint, which is then moved by hand."""

    def __init__(self, urdf, model):
        self.pin = pytest.importorskip("pinocchio")
        self.model = self.pin.buildModelFromXML(urdf)
        self.model.gravity.linear = np.array(model.robot.gravity, float)
        self.data, self.names = self.model.createData(), list(self.model.names)[1:]
        self.onto, self.offset = np.zeros((len(self.names), len(model.joints))), np.zeros(len(self.names))
        for k, name in enumerate(self.names):
            leader, multiplier, self.offset[k] = model.tree.urdf.joints[name].mimic or (name, 1, 0)
            if leader in model.joints:
                self.onto[k, model.joints.index(leader)] = multiplier

    def state(self, q, v, a):
        pose = self.pin.integrate(self.model, self.pin.neutral(self.model), self.onto @ q + self.offset)
        return self.model, self.data, pose, self.onto @ v, self.onto @ a

    def efforts(self, q, v, a):
        return self.onto.T @ self.pin.rnea(*self.state(q, v, a))

    def regressor(self, q, v, a, joints):
        """With the ten columns of the bodies on those joints, in this package's order."""
        Y = self.onto.T @ self.pin.computeJointTorqueRegressor(*self.state(q, v, a))
        Y = Y.reshape(len(Y), -1, 10)[:, [self.names.index(name) for name in joints]]
        return Y[..., [0, 1, 2, 3, 4, 5, 7, 6, 8, 9]].reshape(len(Y), -1)

    def least_moment(self):
        """The smallest eigenvalue of any body's pseudo-inertia."""
        return min(np.linalg.eigvalsh(one.toPseudoInertia().toMatrix())[0] for one in self.model.inertias[1:])
