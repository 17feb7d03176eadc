"""`show`: draws matches, as a listing or as a page."""
