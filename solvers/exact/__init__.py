"""Solvers that prove a bound: branch and bound, on the model or on a relaxation of it."""
