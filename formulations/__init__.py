"""Problems, reusable blocks, transformations and the audit.

Solvers import nothing but this package, so the input helpers they need are passed on here.
"""

from setpoint.data.errors import InputError, suggest, warn
from setpoint.data.files import atomic
from setpoint.data.schema import Section, validate

__all__ = ["InputError", "Section", "atomic", "suggest", "validate", "warn"]
