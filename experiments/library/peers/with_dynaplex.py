"""Solve bin packing with DynaPlex's defaults, and print the gain. The argument is the bins."""

import sys

import dynaplex
from dynaplex.modelling import DiscreteDist
from dynaplex.models.binpacking import BinPackingMDP

probabilities = [0.0] * 41  # of the weights from 10 to 50
probabilities[::10] = [0.2, 0.3, 0.25, 0.15, 0.1]
model = BinPackingMDP(100, int(sys.argv[1]), DiscreteDist.custom(probabilities, offset=10))
print(-dynaplex.ExactSolver(model).solve().cost)
