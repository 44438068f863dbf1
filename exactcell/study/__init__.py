"""The Banerjee-Adams study: as published, and converged."""
