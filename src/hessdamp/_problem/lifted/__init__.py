"""Any problem as Σ hᵢ(Kᵢw), where each hᵢ has a prox, and the dual bounds of that form."""
