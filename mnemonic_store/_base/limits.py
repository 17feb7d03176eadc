"""Fixed limits. Each is refused by name where its input is first seen."""

PATTERN_EDGES = 64
PATTERN_VERTICES = 32
PATTERN_NESTING = 64
PATTERN_BYTES = 1_000_000
STANDING_QUERIES = 1_000
ATTRIBUTES = 256
NAME_BYTES = 4_096
LINE_BYTES = 1 << 20
VERTICES = 2**31 - 1
# In microseconds, about 9,000 years either way: sums of a few times and durations then fit 64 bits.
TIME = 2**58
