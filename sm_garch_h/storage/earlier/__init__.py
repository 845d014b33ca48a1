"""The readers of files that earlier releases saved."""
