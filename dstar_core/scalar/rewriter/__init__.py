"""Rewriting scalar graphs so that they take fewer operations."""
