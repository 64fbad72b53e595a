"""The gradient loop, and what it minimises."""

from synalign._moved import old_names

__getattr__ = old_names(__name__)
