"""Metaheuristics. Each proposes candidates to the loop in `solvers/search.py`."""
