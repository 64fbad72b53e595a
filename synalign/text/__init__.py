"""Sentences, trees, links, and the file formats that hold them. Nothing here imports torch."""
