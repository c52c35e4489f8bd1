"""Importing a user's file without running its script part. This runs in the worker."""
