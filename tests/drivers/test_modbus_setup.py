"""What a Modbus device says about itself, from the documented registers and captured values."""

import struct
from dataclasses import replace

import pytest
from station.drivers.modbus import DRIVER

from station.driver import DriverError, Mounting
from tests.drivers import rigs
from tests.drivers.memory import in_memory, read_in_memory
from tests.drivers.rigs import PTY, approx, rtu

SGR4 = {0: 611, 1: 102, 2: 1, 3: 8, 4: 1, 5: -1600, 6: -1600, 7: 0, 8: 200, 9: 240, 10: 2588}
SMP = {0: 603, 1: 102, 2: 1, 3: 0, 4: 0, 5: 997, 6: 997, 7: 0, 8: 248, 9: 234}
SMP12 = SMP | {0: 633, 1: 107, 15: 3, 16: 120}
SR30 = {2: 1, 3: 0x7C4F, 6: 2480, 40: 2601, 98: 1250, 194: 30, 196: 8200, 198: 180}


def wired(profile, channel=None, unit="W/m2", role="global", tilt=0, **keys):
    keys |= {"profile": profile} if profile else {}
    logger = rigs.device(DRIVER, {"x": channel or {}}, unit, link=PTY, **keys)
    return replace(logger, mountings={"x": Mounting(role, tilt)})


def device_with(words, coils=None, *, ignores=False):
    """A device with only these registers and coils. It refuses or ignores requests for others."""

    def answer(request):
        unit, function, first, count = struct.unpack(">BBHH", request[:6])
        if function == 5 and (first, count) == (10, 0xFF00):
            words[3] = 0
            return request
        if function == 1 and first in (coils or {}):
            return rtu(bytes([unit, 1, 1, coils[first]]))
        if function in (3, 4) and set(range(first, first + count)) <= set(words):
            values = [words[address] & 0xFFFF for address in range(first, first + count)]
            return rtu(struct.pack(f">BBB{count}H", unit, function, 2 * count, *values))
        return None if ignores else rtu(bytes([unit, function | 0x80, 2]))

    return answer


def assert_reading(logger, answer, expected):
    reading = read_in_memory(DRIVER, logger, answer)["x"]
    if isinstance(expected, str):
        assert isinstance(reading, DriverError)
        assert expected in str(reading)
    else:
        assert reading == pytest.approx(expected, rel=2e-3)


def describe(logger, words):
    with in_memory(DRIVER, logger, device_with(words)) as (connection, _):
        return connection.describe(logger)


@pytest.mark.parametrize(
    ("channel", "words", "expected"),
    [
        ({"full_scale": 15}, {0: 0xA083, 200: 0x00, 210: 0x4118}, 3.81),  # captured
        ({"full_scale": 150}, {0: 0x02AC, 200: 0x4C, 210: 0x4117}, 1.566),  # captured
        ({"full_scale": 75, "offset": 0}, {0: 0x02AC, 200: 0x4C}, 1.566),
        ({"full_scale": 30, "range": "15mV"}, {0: 0xA083, 200: 0x00}, 7.62),
        ({"full_scale": 30, "range": "15mV"}, {0: 0xA083, 200: 0x01}, "module reports ±50mV"),
        ({"full_scale": 15}, {0: 0xA083, 200: 0x0E}, "for a current or a thermocouple"),
        ({"full_scale": 15}, {0: 0xA083, 200: 0x00, 220: 0xFE}, "disabled in the module"),
        ({"full_scale": 150}, {0: 0xA083, 200: 0, 210: 0, 0x7000: 0}, 38.1),  # zeros everywhere
    ],
)
def test_an_adam_modules_range(channel, words, expected):
    assert_reading(wired("adam-4000", {"index": 0} | channel, "mV"), device_with(words), expected)


@pytest.mark.parametrize(
    ("channel", "word", "is_engineering", "expected"),
    [
        ({"full_scale": 15}, 14854, 0, 6.8),
        ({"full_scale": 15}, 6800, 1, "set to the engineering format"),
        ({"scale": 0.001}, 6800, 1, 6.8),
        ({"scale": 0.001}, 14854, 0, "set to the hexadecimal format"),
        ({"scale": 15 / 32767}, 6800, 1, "set to the engineering format"),
        ({"full_scale": 50, "range": "50mV"}, 14854, 0, "module reports ±15mV"),
    ],
)
def test_an_icp_das_modules_range_and_format(channel, word, is_engineering, expected):
    answer = device_with({2: word, 258: 0x00}, {268: is_engineering})
    assert_reading(wired("icpdas-m7000", {"index": 2} | channel, "mV"), answer, expected)


@pytest.mark.parametrize("per_input", [{}, {258: 0}])
def test_an_icp_das_module_with_one_range_for_all_inputs(per_input):
    answer = device_with({0: 0, 1: 0, 2: 1485, 486: 0x0C} | per_input)
    assert_reading(wired("icpdas-m7000", {"index": 2, "full_scale": 150}, "mV"), answer, 6.8)
    wrong = {"index": 2, "full_scale": 15, "range": "15mV"}
    assert_reading(wired("icpdas-m7000", wrong, "mV"), answer, "±150mV")


def test_a_range_that_changes_costs_the_very_next_scan():
    logger, words = wired("adam-4000", {"index": 0, "full_scale": 150}, "mV"), {0: 49151, 200: 12}
    with in_memory(DRIVER, logger, device_with(words)) as (connection, _):
        assert connection.read(logger) == {"x": approx(74.9989)}
        words[200] = 0x0B
        assert "±500mV" in str(connection.read(logger)["x"])


@pytest.mark.parametrize("ignores", [False, True])
@pytest.mark.parametrize(
    ("logger", "words", "value"),
    [
        (wired("adam-4000", {"index": 0, "full_scale": 15}, "mV"), {0: 0xA083, 1: 0}, 3.8103),
        (wired("icpdas-m7000", {"index": 0, "full_scale": 15}, "mV"), {0: 14854, 1: 0}, 6.7998),
        (wired("kipp-zonen-smp"), {2: 1, 3: 0, 4: 0, 5: 997}, 997),
        (wired("hukseflux-sr30"), {2: 1, 3: 0x7C4F}, 973.59),
    ],
)
def test_a_device_that_answers_no_new_question_loses_no_scan(logger, words, value, ignores):
    with in_memory(DRIVER, logger, device_with(words, ignores=ignores)) as (connection, link):
        for scan in range(600):
            assert connection.read(logger)["x"] == pytest.approx(value, rel=1e-4)
            if scan % 60 == 0:
                about = connection.describe(logger)
                assert not [*about.doubts, *about.warnings]
            link.time += 1
    assert link.time < 600 * 1.05


@pytest.mark.parametrize(
    ("profile", "role", "words", "expected"),
    [
        ("kipp-zonen-smp", "global", SGR4, "an SGR pyrgeometer (model code 611)"),
        ("kipp-zonen-smp", "auxiliary", SGR4, -160),  # as the net_infrared of a pyranometer
        ("kipp-zonen-smp", "direct", SMP | {0: 613}, 997),
        ("kipp-zonen-smp", "global", SMP | {0: 613}, 'use profile = "kipp-zonen-shp1"'),
        ("kipp-zonen-smp", "global", SMP | {0: 699}, 997),
        ("kipp-zonen-sgr", "longwave_down", SGR4, 258.8),  # -160 + 5.67e-8 * 293.15 ** 4
        ("kipp-zonen-sgr", "longwave_down", SMP | {10: 0}, "an SMP pyranometer"),
        ("kipp-zonen-shp1", "direct", SMP | {0: 614}, 997),
        ("kipp-zonen-shp1", "direct", SMP, "an SMP pyranometer"),
        ("kipp-zonen-smp12", "global", SMP12 | {4: 1, 5: 9971}, 997.1),
    ],
)
def test_the_model_code(profile, role, words, expected):
    assert_reading(wired(profile, role=role), device_with(words), expected)


def test_an_old_register_map_has_no_tilt():
    logger = wired("kipp-zonen-sgr", {"quantity": "tilt"}, "deg", "auxiliary")
    assert_reading(logger, device_with(SGR4 | {15: 700}), "does not measure x")
    assert not describe(
        wired("kipp-zonen-sgr", role="longwave_down"), SGR4 | {15: 700, 16: 900}
    ).warnings


def test_a_converter_fault_is_cleared_only_on_request_and_that_is_logged(caplog):
    words = SMP | {3: 0x18}
    assert_reading(wired("kipp-zonen-smp"), device_with(words), "set clear_faults = true")
    assert (words[3], caplog.text) == (0x18, "")
    logger = wired("kipp-zonen-smp", clear_faults=True)
    with in_memory(DRIVER, logger, device_with(words)) as (connection, link):
        assert "it is being cleared" in str(connection.read(logger)["x"])
        assert connection.read(logger) == {"x": 997}
        words[3] = 0x10
        assert isinstance(connection.read(logger)["x"], DriverError)
    assert [each for each in link.requests if each[1] == 5] == [rtu("01 05 000A FF00")]
    assert "writing coil 10 to clear a fault in its analogue" in caplog.text


@pytest.mark.parametrize(
    ("logger", "words", "warning"),
    [
        (wired("hukseflux-sr30"), SR30, None),
        (wired("hukseflux-sr30"), SR30 | {196: 0}, "its fan has stopped"),
        (wired("hukseflux-sr30", unwatched=["fan_speed"]), SR30 | {196: 0}, None),
        (wired("hukseflux-sr30"), SR30 | {98: 7250}, "humidity is 72.5 %, so the sensor is damp"),
        (wired("hukseflux-sr30"), SR30 | {194: 420}, "tilt is 4.2°, but should be 0°"),
        (wired("hukseflux-sr30", tilt=30), SR30 | {194: 3020}, None),
        (wired("hukseflux-sr30", tilt=30), SR30 | {194: 2700}, "27.0°, but should be 30°"),
        (wired("hukseflux-sr30", tilt=180), SR30 | {194: 17950}, None),
        (wired("hukseflux-sr30", tilt=None), SR30 | {194: 4500}, None),
        (wired("kipp-zonen-smp12"), SMP12, None),
        (wired("kipp-zonen-smp12"), SMP12 | {15: 35}, "tilt is 3.5°"),
        (wired("kipp-zonen-smp12"), SMP12 | {16: 800}, "humidity is 80 %"),
        (wired("kipp-zonen-smp"), SMP | {3: 0x0800}, "high internal humidity"),
    ],
)
def test_a_stopped_fan_a_damp_sensor_and_a_changed_tilt(logger, words, warning):
    warnings = describe(logger, words).warnings
    assert [warning in each for each in warnings] == ([True] if warning else [])


def floats(*values, swapped=False):
    words = struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))
    return {address ^ swapped: word for address, word in enumerate(words)}


def test_a_register_that_is_off_by_one_is_not_blamed_on_the_word_order():
    (doubt,) = describe(wired(None, {"register": 1}), floats(812.4, 905.1, 97.3)).doubts
    assert "812.4 W/m2 with register = 0 or 905.1 W/m2 with register = 2" in doubt
    assert "word_order =" not in doubt
    words = floats(812.4, 905.1, 97.3, swapped=True)
    (doubt,) = describe(wired(None, {"register": 2}), words).doubts
    assert '905.1 W/m2 with word_order = "CDAB". The register could instead be off' in doubt


def test_silence_of_an_eko_names_its_factory_address():
    with pytest.raises(DriverError, match="last two digits of its serial number"):
        read_in_memory(DRIVER, wired("eko-ms-80s"), lambda _: None)


@pytest.mark.parametrize(
    ("role", "full_scale"), [("global", 30), ("global", 150), ("auxiliary", 150)]
)
def test_a_full_scale_that_may_stand_for_a_divider_is_read_and_reported(role, full_scale):
    channel, words = {"index": 0, "full_scale": full_scale}, {0: 49151, 200: 0x00}
    logger = wired("adam-4000", channel, "mV", role)
    assert_reading(logger, device_with(words), full_scale / 2)
    (doubt,) = describe(logger, words).doubts
    assert "set full_scale = 15," in doubt and 'add range = "15mV"' in doubt
    assert not describe(wired("adam-4000", channel | {"range": "15mV"}, "mV", role), words).doubts
