"""Simulated studies whose true effects are known."""

from ._turnout import make_turnout_simulation
from ._voters import make_voter_study

__all__ = ["make_turnout_simulation", "make_voter_study"]
