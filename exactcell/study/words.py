"""Errors in the words that the report uses for them."""

NEGLIGIBLE = 1e-3  # an error that has no direction worth naming


def per_cent(error: float) -> str:
    """A signed relative error, or a factor where that reads better."""
    if error > 9:
        return f"{float(f'{1 + error:.2g}'):,.0f} times"
    if error < -0.95:
        return (
            f"1/{float(f'{1 / (1 + error):.2g}'):,.0f}" if error > -1 else f"{100 * error:+.0f} %"
        )
    if abs(error) < 5e-5:
        return "0.00 %"
    digits = 2 if abs(error) < 0.01 else 1 if abs(error) < 0.1 else 0
    return f"{100 * error:+.{digits}f} %"


def direction(error: float, sense: int = 1) -> str:
    """ "stiff" or "soft", or nothing. `sense` is -1 for a compliance, and 0 for neither."""
    if abs(error) < NEGLIGIBLE or not sense:
        return ""
    return "stiff" if error * sense > 0 else "soft"


def factor_off(ratio: float) -> str:
    """How a modulus with that ratio to the true one is wrong."""
    if abs(ratio - 1) < NEGLIGIBLE:
        return f"within {100 * NEGLIGIBLE:g} %"
    way = direction(ratio - 1)
    if 0.5 < ratio < 2:
        return f"{per_cent(ratio - 1)[1:]} too {way}"
    return f"{float(f'{max(ratio, 1 / ratio):.2g}'):g} times too {way}"
