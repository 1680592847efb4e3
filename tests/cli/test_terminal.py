"""How commands print numbers."""

from station.cli.terminal import number


def test_a_reading_that_rounds_to_zero_has_no_sign():
    assert [number(value) for value in (-0.04, -0.06, None)] == ["0.0", "-0.1", "-"]
