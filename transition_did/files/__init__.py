"""Read a panel from the files that economists have."""

from transition_did.files.reading import read_panel
from transition_did.files.wide import to_long

__all__ = ["read_panel", "to_long"]
