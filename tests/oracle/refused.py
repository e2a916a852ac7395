"""The pairs of features that the library refuses with an InputError. The generator leaves them out here alone.

When the library accepts a pair, take it off this table, and the oracle judges it.
"""

ADDED_HEAD = {"added_pump", "added_level"}  # [pump]
CHAMBERS = {"chambers"}  # [break_pressure]

REFUSED_WITH = {
    "front": ADDED_HEAD | CHAMBERS,
    "budget": ADDED_HEAD | CHAMBERS,
}
