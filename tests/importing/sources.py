"""The three tools' logic, run on one person's answers. It shares no code with the importer."""

import json
import math
import operator
import re

SIGNS = {
    "EqualTo": operator.eq,
    "NotEqualTo": operator.ne,
    "GreaterThan": operator.gt,
    "GreaterThanOrEqual": operator.ge,
    "LessThan": operator.lt,
    "LessThanOrEqual": operator.le,
}


def as_number(value):
    try:
        return float(value)
    except ValueError:
        return math.nan


class Value:
    """An answer as the tools hold it. A blank is "", and is no number."""

    def __init__(self, value):
        value = value.value if isinstance(value, Value) else value
        self.value = " ".join(sorted(value)) if isinstance(value, set) else "" if value is None else value

    def __float__(self):
        return as_number(self.value)

    def __bool__(self):
        return bool(self.value)

    def __eq__(self, other):
        return self.value == Value(other).value or float(self) == float(Value(other))

    def __lt__(self, other):
        return float(self) < float(Value(other))

    def __le__(self, other):
        return float(self) <= float(Value(other))

    def __gt__(self, other):
        return float(self) > float(Value(other))

    def __ge__(self, other):
        return float(self) >= float(Value(other))

    def __add__(self, other):
        return Value(float(self) + float(Value(other)))


def _python(text):
    return re.sub(r"(?<![<>!=])=(?!=)", "==", " ".join(text.split()))


def in_redcap(text, answers):
    def tick(name, code):
        ticks = answers.get(name) or set()
        return Value(int(code in ticks or answers.get(f"{name}___{code.lower()}") == "1"))

    text = re.sub(r"(?m)^\s*#.*", "", text).replace("<>", "!=").replace("||", " or ").replace("&&", " and ")
    text = re.sub(r"\[(\w+)\((\w+)\)\]", r'tick("\1", "\2")', text)
    text = re.sub(r"\b(AND|OR)\b", lambda word: word[0].lower(), re.sub(r"\[(\w+)\]", r'of("\1")', text))
    return bool(eval(_python(text) or "True", {"tick": tick, "of": lambda name: Value(answers.get(name))}))


def in_odk(text, answer_to):
    text = re.sub(r"\$\{([\w-]+)\}", r'of("\1")', text).replace("count-selected", "count")
    known = {
        "of": lambda name: Value(answer_to(name)),
        "selected": lambda ticks, code: code in ticks.value.split(),
        "count": lambda ticks: len(ticks.value.split()),
        "not_": operator.not_,
        "if_": lambda test, yes, no: Value(yes if test else no),
    }
    return eval(_python(re.sub(r"\b(not|if) ?\(", r"\1_(", text)) or "True", known)


class Qualtrics:
    """Walks a survey's flow. `arm` gives the steps that a randomizer draws."""

    def __init__(self, content):
        elements = json.loads(content)["SurveyElements"]
        own = {each["Element"]: each["Payload"] for each in elements}
        blocks = own["BL"].values() if isinstance(own["BL"], dict) else own["BL"]
        self.flow, self.blocks = own["FL"], {each["ID"]: each for each in blocks}
        self.questions = {e["PrimaryAttribute"]: e["Payload"] for e in elements if e["Element"] == "SQ"}

    def shown(self, answers, arm):
        self.answers, self.arm, self.data, self.seen = answers, arm, {"Q_Language": "EN"}, []
        self.run(self.flow)
        return {self.questions[each]["DataExportTag"] for each in self.seen}

    def run(self, step):
        """False once the survey has ended."""
        inner = step.get("Flow", [])
        if step["Type"] == "EndSurvey":
            return False
        if step["Type"] in ("Block", "Standard"):
            return self.ask(self.blocks[step["ID"]])
        self.data |= {each["Field"]: each.get("Value") for each in step.get("EmbeddedData", [])}
        if step["Type"] == "Branch" and not self.holds(step["BranchLogic"]):
            inner = []
        if step["Type"] == "BlockRandomizer" and int(step["SubSet"]) < len(inner):
            inner = self.arm(inner)
        return all(map(self.run, inner))

    def ask(self, block):
        target = None
        for element in (each for each in block["BlockElements"] if each["Type"] == "Question"):
            name = element["QuestionID"]
            target = None if target == name else target
            logics = map(self.questions[name].get, ("DisplayLogic", "InPageDisplayLogic"))
            if target or not all(map(self.holds, logics)):
                continue
            self.seen.append(name)
            skips = element.get("SkipLogic", [])
            taken = (
                each for each in skips if self.test(each["Locator"], each["Condition"], each.get("Value"))
            )
            if (target := next(taken, {}).get("SkipToDestination")) == "ENDOFSURVEY":
                return False
        return True

    def holds(self, logic):
        if not logic:
            return True
        words = []
        for test in (each for key, each in logic["0"].items() if key != "Type"):
            words += [test["Conjuction"].lower()] if words else []
            words.append(str(self.test(test["LeftOperand"], test["Operator"], test.get("RightOperand"))))
        return eval(" ".join(words))

    def test(self, left, sign, right):
        if not left.startswith("q://"):
            return SIGNS[sign](Value(self.data.get(left)), right)
        name, what, *rest = left[4:].split("/")
        question = self.questions[name]
        if what == "QuestionDisplayed":
            return (name in self.seen) == (sign == "Displayed")
        if what == "SelectableChoice":
            level = (question.get("RecodeValues") or {}).get(rest[0], rest[0])
            return (level in Value(self.answers.get(question["DataExportTag"])).value.split()) == (
                sign == "Selected"
            )
        answer = Value(self.answers.get("_".join([question["DataExportTag"], *rest])))
        return (answer == "") == (sign == "Empty") if "Empty" in sign else SIGNS[sign](answer, right)
