"""What the examples and the tutorial must find."""


def assert_recovers(rows, truths):
    """Each truth lies within four half-widths, which are near the given Cramer-Rao errors."""
    found = {row["parameter"]: row for row in rows}
    for name, (truth, error) in truths.items():
        assert abs(found[name]["median"] - truth) < 4 * found[name]["width68"], name
        # An SD from ten simulations is uncertain by 24%.
        assert 0.5 < found[name]["width68"] / error < 1.8, name


SPECTRUM = {"amplitude": (0.8, 0.0088), "slope": (-1.2, 0.0031)}
