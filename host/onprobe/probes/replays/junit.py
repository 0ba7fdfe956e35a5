"""A replay's verdict as JUnit XML, which is how a CI server takes results."""

import re
from xml.etree import ElementTree

from onprobe.probes.replays.verdict import Verdict

MOST_LISTED = 200
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def junit_xml(name: str, outcome: Verdict | BaseException, elapsed_s: float) -> bytes:
    """A test case for each check of the verdict, or one with the error that kept the replay from a verdict."""
    root = ElementTree.Element("testsuites")
    suite = _add(root, "testsuite", name=f"onprobe hil {name}", time=f"{elapsed_s:.3f}")
    if isinstance(outcome, BaseException):
        case = _add(suite, "testcase", classname=name, name="the replay runs")
        _add(
            case, "error", str(outcome), message=str(outcome).partition("\n")[0], type=type(outcome).__name__
        )
    else:
        properties = _add(suite, "properties")
        for key, value in outcome.facts.items():
            _add(properties, "property", name=key, value=str(value))
        for check, problems in outcome.checks.items():
            case = _add(suite, "testcase", classname=name, name=check)
            if problems:
                listed = "\n".join([f"On {outcome.board}, {len(problems)} in all:", *problems[:MOST_LISTED]])
                _add(case, "failure", listed, message=problems[0])
        _add(suite, "system-out", str(outcome))
    for total, path in (("tests", "testcase"), ("failures", "*/failure"), ("errors", "*/error")):
        suite.set(total, str(len(suite.findall(path))))
    ElementTree.indent(root)
    content: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return content + b"\n"


def _add(parent: ElementTree.Element, tag: str, text: str = "", **attributes: str) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, {key: _legal(value) for key, value in attributes.items()})
    element.text = _legal(text)
    return element


def _legal(text: str) -> str:
    """ElementTree escapes markup, but writes control characters, which no XML reader takes."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
