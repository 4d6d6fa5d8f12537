"""Showing a model as mathematics, and a schedule as a chart."""
