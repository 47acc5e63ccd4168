"""`plant_simulator`: the simulator node."""

import argparse

from . import node_command

configure = node_command.configure


def run(arguments: argparse.Namespace) -> int:
    return node_command.run(arguments, "simulator_node", "SimulatorNode")
