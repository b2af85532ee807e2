"""Second-order methods for small problems on which first-order steps are slow."""
