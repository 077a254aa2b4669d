"""The page at /: its files, and the routes under /page that feed it."""
