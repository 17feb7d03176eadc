"""`Store`, `open`, transactions and `check`. `control` is the door for the command line."""
