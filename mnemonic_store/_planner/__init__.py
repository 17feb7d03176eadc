"""From a pattern and its options to filters, programs and a plan."""
