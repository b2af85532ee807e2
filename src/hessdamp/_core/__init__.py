"""What every layer shares: checks, arrays, threads, the gap, the driver and its result."""
