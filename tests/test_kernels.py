import pytest

from copulareg._curves.kernels import KERNELS, glrt_constants


@pytest.mark.parametrize(
    ("kernel", "degrees", "expected"),
    [
        ("uniform", (0, 1), (0.250000, 1.200000)),
        ("uniform", (2, 3), (0.562500, 1.396660)),
        ("epanechnikov", (0, 1), (0.450000, 2.115274)),
        ("epanechnikov", (2, 3), (0.781250, 1.975460)),
        ("biweight", (0, 1), (0.580357, 2.306119)),
        ("biweight", (2, 3), (0.936954, 2.128306)),
        ("triweight", (0, 1), (0.685825, 2.379702)),
        ("triweight", (2, 3), (1.068245, 2.194598)),
        ("gaussian", (0, 1), (0.257895, 2.537508)),
    ],
)
def test_constants_match_their_exact_values(kernel, degrees, expected):
    for degree in degrees:
        assert glrt_constants(KERNELS[kernel], degree) == pytest.approx(expected, abs=1e-6)
