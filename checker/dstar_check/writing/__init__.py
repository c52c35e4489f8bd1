"""Putting generated derivatives into users' files."""
