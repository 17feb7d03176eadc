"""Users' own functions: edge matchers and enumerators."""
