"""Reduced models: a `basis` of solved fields, the `model`, and its viscoelastic `response`."""
