"""Many fits, in this process or on workers."""
