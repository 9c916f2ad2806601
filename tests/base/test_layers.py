import numba
import numpy as np

from expertgen.base import layers


def test_a_product_has_the_same_bits_with_wide_and_narrow_registers(monkeypatch):
    draw = np.random.default_rng(0).standard_normal
    start, left, right = (draw(shape, np.float32) for shape in ((8, 64), (8, 21), (21, 64)))
    results = {wide: start.copy() for wide in (False, True)}
    for wide, out in results.items():
        monkeypatch.setattr(layers, "HAS_WIDE_REGISTERS", wide)
        numba.njit(layers.add_product)(out, left, right, 21, 21, 1)
    np.testing.assert_array_equal(results[False], results[True])
    np.testing.assert_allclose(results[True], start + left @ right, atol=1e-4)
