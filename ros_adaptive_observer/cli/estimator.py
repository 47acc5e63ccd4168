"""`estimator`: the estimator node."""

import argparse

from . import node_command

configure = node_command.configure


def run(arguments: argparse.Namespace) -> int:
    return node_command.run(arguments, "estimator_node", "EstimatorNode")
