"""Bundled cases, and readers for users' files."""
