"""Pieces of algebra that several models share: storage, on/off units and timed tasks.

Each `add_*` function fills an empty Pyomo block from plain numbers. Steps count from 0.
"""
