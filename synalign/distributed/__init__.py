"""Devices, ranks and their launch."""
