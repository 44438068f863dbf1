"""What a solve returns: effective tensors, local fields and derivatives."""
