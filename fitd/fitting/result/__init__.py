"""Solutions in the user's terms."""
