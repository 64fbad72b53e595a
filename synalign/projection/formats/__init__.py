"""Annotated text as people keep it. A format makes requests, and writes their results in kind."""
