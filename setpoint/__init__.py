"""Setpoint: write a scheduling model once, run every solver on it, get an audited schedule."""
