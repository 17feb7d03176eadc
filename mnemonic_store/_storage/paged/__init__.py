"""Tables by number that may be larger than memory. A page is read when first needed, and written when it changes."""
