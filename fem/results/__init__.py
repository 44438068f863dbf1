"""From solved problems to an `Effective`, with its notes, fields and sampling error."""
