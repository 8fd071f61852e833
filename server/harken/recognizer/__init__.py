"""`Recognizer` and `Stream`: the one path that every front end uses."""

from harken.recognizer.recognizer import Recognizer
from harken.recognizer.stream import Stream

__all__ = ["Recognizer", "Stream"]
