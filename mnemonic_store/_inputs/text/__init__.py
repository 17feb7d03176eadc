"""From a path to blocks of lines, and from those to cells."""
