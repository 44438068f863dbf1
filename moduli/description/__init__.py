"""What a result has to show, said once. The terminal, a notebook and a page each render it."""
