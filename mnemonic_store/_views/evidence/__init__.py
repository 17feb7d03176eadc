"""The edges behind each added row, as they were at its event."""
