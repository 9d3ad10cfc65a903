"""Complex arrays and scalars on which NumPy code written for real numbers stays analytic.

`values` holds the two types and `dispatch` finds the rule for a NumPy call. The rules themselves
(`elementwise`, `ordering`, `statistics`, `linalg`) see plain arrays only.
"""

from .values import current_call, is_lifted, lift, strip

__all__ = ["current_call", "is_lifted", "lift", "strip"]
