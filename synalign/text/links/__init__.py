"""Links, gold links, and the file formats that hold them."""

from synalign._moved import old_names

__getattr__ = old_names(__name__)
