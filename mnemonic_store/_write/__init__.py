"""The write path: read, admit, apply, search, deliver, commit."""
