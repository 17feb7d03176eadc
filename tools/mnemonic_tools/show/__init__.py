"""`show`: draws matches, as a listing or as a page."""

from .command import show as show
