import json

from hypothesis import example, given, settings
from hypothesis import strategies as st

from controller import ControllerError
from controller.service.transport.lines import ReportLine, parse_line
from controller.wire.parsing import parse

VALUES = st.sampled_from(
    [None, True, "1", -1, 0, 1, 1.0, 2, 7, 8, 2**53, 2**53 + 1, 10**400, [], [1, 2.0]]
)
OPTIONAL = [name for name in ReportLine.model_fields if name not in ("link", "y_p")]
GRANTS = st.builds(
    lambda sound, odd: sound | odd,
    st.fixed_dictionaries(
        {"process": st.integers(0, 64), "new": st.booleans()},
        optional={"rate": st.none() | st.integers(0, 65) | st.floats(0, 64)},
    ),
    st.dictionaries(st.sampled_from(["process", "new", "rate", "ndi"]), VALUES, max_size=1),
)
LINES = st.builds(
    lambda y_p, grant, fields: json.dumps({"link": "x", "y_p": y_p} | grant | fields).encode(),
    st.sampled_from(["ack", "nack", "idle", "unknown", "ACK", "maybe"]),
    st.just({}) | st.fixed_dictionaries({"grant": GRANTS}),
    st.dictionaries(st.sampled_from([*OPTIONAL, "typo"]), VALUES | st.floats(), max_size=3),
)


def verdict(read):
    try:
        report = read()
    except ControllerError as error:
        return str(error)
    return [repr(getattr(report, name)) for name in ReportLine.model_fields]


@given(LINES)
@example(b'{"link": "\xff", "y_p": "ack"}')
@example(b'{"link": "\\ud800", "y_p": "ack"}')
@example(b'{"link": "x", "y_p": "ack", "snr": 1e999}')
@example(b'{"link": "x", "y_p": "ack", "snr": 1, "snr_db": 0}')
@example(b'{"link": "x", "y_p": "ack", "pu_snr": 1, "pu_snr_db": 0}')
@example(b'{"link": "x", "y_p": "ack", "snr_db": -nan}')
@example(b'{"link": "x", "y_p": "ack", "grant": {"new": true}}')
@example(b'{"link": "x", "y_p": "ack", "grant": {"rate": 2, "new": true, "process": 1}}')
@settings(max_examples=600)
def test_the_quick_parser_agrees_with_the_report_model(line):
    assert verdict(lambda: parse_line(line)) == verdict(lambda: parse(ReportLine, line))


def test_a_report_with_a_grant_is_parsed_once():
    report = parse_line(b'{"link": "x", "y_p": "idle", "grant": {"process": 3, "new": true}}')
    assert not isinstance(report, ReportLine) and report.grant == {"process": 3, "new": True}
