"""Errors, logging, array types and random streams, which every layer uses."""
