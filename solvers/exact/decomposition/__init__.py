"""Lagrangian decomposition of chains crossed by balances, such as a dynamic dispatch.

docs/solvers/decomposition.md derives its bound, and says where its constants come from.
"""
