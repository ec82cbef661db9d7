"""Each kind of SOURCE, and the threads that read it."""
