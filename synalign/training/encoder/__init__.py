"""Bringing an encoder to a corpus."""
