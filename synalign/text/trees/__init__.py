"""Parse trees, their two file formats, and changes to their shape."""

from synalign._moved import old_names

__getattr__ = old_names(__name__)
