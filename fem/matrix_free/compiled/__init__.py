"""The C templates of the stencil and of the transform, and what fills them in."""
