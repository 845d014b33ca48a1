"""From what users pass to checked float64 arrays and their labels."""
