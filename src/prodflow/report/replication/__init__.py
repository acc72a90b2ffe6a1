"""The replication package: recording a run, packing it, and checking that it reproduces."""
