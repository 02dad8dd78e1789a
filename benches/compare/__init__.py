"""als-gpu beside other ALS libraries, in one run. Start it with benches/run."""
