"""Turns a parsed pattern into the filters, programs and plan that the engine runs."""
