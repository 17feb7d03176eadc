"""`changes`: hands the change feed to a program or a web service."""
