"""What every layer shares: checks, arrays, compilation, threads, the gap, the driver and its result."""
