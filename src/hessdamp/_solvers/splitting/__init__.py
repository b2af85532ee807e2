"""Any sum: penalties behind linear maps, losses that are not smooth, and constraints."""
