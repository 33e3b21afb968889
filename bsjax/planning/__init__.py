"""Test plans: the levels and numbers of specimens that tell the most."""

from bsjax.planning.planner import plan
from bsjax.planning.result import Plan

__all__ = ["Plan", "plan"]
