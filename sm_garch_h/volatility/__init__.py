"""The variance recursion: its kernel, derivatives, simulation and stationarity."""
