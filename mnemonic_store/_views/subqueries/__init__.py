"""The values of subqueries for outer rows, and which of those rows a batch may have changed."""
