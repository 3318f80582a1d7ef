"""Qualtrics' display, branch and skip logic, as the tree that the other sources' expressions parse to."""

from collections.abc import Callable, Iterable

from tglm_dist.importing.qualtrics_questions import Json, table
from tglm_dist.importing.syntax import Node, Opaque, Ref, call
from tglm_dist.importing.text import line

_SIGNS = {
    "EqualTo": "=",
    "NotEqualTo": "!=",
    "GreaterThan": ">",
    "GreaterThanOrEqual": ">=",
    "LessThan": "<",
    "LessThanOrEqual": "<=",
}


def _numbered(logic: object) -> list[Json]:
    found = table(logic)
    return [table(found[key]) for key in sorted(filter(str.isdecimal, found), key=int)]


def _joined(parts: Iterable[tuple[bool, Node]]) -> Node:
    """Each part comes with whether "or" stands before it. "And" binds first."""
    runs: list[list[Node]] = []
    for is_or, part in parts:
        if is_or or not runs:
            runs.append([])
        runs[-1].append(part)
    return call("or", *(call("and", *run) for run in runs)) if runs else True


def read_logic(logic: object, embedded: Callable[[str], Node]) -> Node:
    """`embedded` gives an embedded field's value at this point of the flow."""

    def each_set(tests: Json) -> Node:
        # The misspelling is Qualtrics'.
        return _joined((test.get("Conjuction") == "Or", _test(test, embedded)) for test in _numbered(tests))

    return _joined((each.get("Type") != "AndIf", each_set(each)) for each in _numbered(logic))


def quote(logic: object) -> str:
    tests = (test for each in _numbered(logic) for test in _numbered(each))
    return " ".join(line(str(test.get("Description", ""))) for test in tests).strip()


def _test(test: Json, embedded: Callable[[str], Node]) -> Node:
    kind, left, operator = test.get("LogicType"), str(test.get("LeftOperand")), str(test.get("Operator"))
    if kind == "Question":
        return on_question(left, operator, test.get("RightOperand"))
    if kind == "EmbeddedField":
        return _compared(embedded(left), operator, test.get("RightOperand"))
    if kind == "BooleanValue" and (value := str(test.get("Value")).lower()) in ("true", "false"):
        return value == "true"
    return Opaque(f"logic of the kind {line(str(kind))[:40]}")


def on_question(locator: str, operator: str, right: object) -> Node:
    """A locator is such as q://QID3/SelectableChoice/2, with a row before the last number in a matrix."""
    match locator.removeprefix("q://").split("/"):
        case [question, "SelectableChoice" | "SelectableAnswer", *row, code] if "Selected" in operator:
            selected = call("selected", Ref("/".join((question, *row))), code)
            return selected if operator == "Selected" else call("not", selected)
        case [question, "QuestionDisplayed"] | [question] if "Displayed" in operator:
            displayed = call("displayed", question)
            return displayed if operator == "Displayed" else call("not", displayed)
        case [question, "ChoiceTextEntryValue" | "ChoiceNumericEntryValue", *row]:
            return _compared(Ref("/".join((question, *row))), operator, right)
        case [question, "SelectedChoicesCount"]:
            return _compared(call("count-selected", Ref(question)), operator, right)
    return Opaque(f"{line(locator)[:80]} ({line(operator)[:40]})")


def _compared(left: Node, operator: str, right: object) -> Node:
    if operator in ("Empty", "NotEmpty"):
        return call("=" if operator == "Empty" else "!=", left, "")
    if operator not in _SIGNS:
        return Opaque(f"the test {line(operator)[:40]}")
    text = "" if right is None else str(right).strip()
    return call(_SIGNS[operator], left, Opaque("piped text") if "${" in text or "$e{" in text else text)
