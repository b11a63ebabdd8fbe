"""Estimates the multiple of 180° to add to the Faraday angle. See docs/method.md."""

from rtm10.science.branch.estimator import Branch
from rtm10.science.branch.hindsight import follow_with_hindsight
from rtm10.science.branch.values import Decision, Placed, Unplaced

__all__ = ["Branch", "Decision", "Placed", "Unplaced", "follow_with_hindsight"]
