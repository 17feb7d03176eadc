"""Groups and their aggregates."""
