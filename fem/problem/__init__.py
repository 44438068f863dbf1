"""What is to be solved: each cell problem's operator, moduli, loads and boundary."""
