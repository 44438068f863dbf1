"""How a phase relaxes: Prony terms, and their fit to measured curves."""
