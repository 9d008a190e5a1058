"""Model files that run no code when they are loaded, and that later releases still open."""

from skeeg.persistence._file import load, save

__all__ = ["load", "save"]
