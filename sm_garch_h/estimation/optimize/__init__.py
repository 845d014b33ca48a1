"""Local maximisation under constraints. Nothing here knows what is being maximised."""
