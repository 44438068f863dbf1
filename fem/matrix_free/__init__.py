"""The back end with no matrix, for periodic grids in two and three dimensions alike.

`schemes` says how a field lies on the grid, and `compiled` turns that into a `stencil`.
`iteration` is conjugate gradients under the FFT `preconditioner`. `primal` and `dual` give the two
bounds, `fields` samples them, and `backend` ties these to the protocol in `fem.backend.protocol`.
"""
