"""Solvers of switched systems, and the route that `auto` takes through them."""
