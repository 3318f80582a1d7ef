"""Reading a Qualtrics .qsf, by walking its flow with the condition under which each step is reached."""

import math
import re
from itertools import combinations

from tglm_dist.importing import draft
from tglm_dist.importing.draft import Draft, Field, Option, number
from tglm_dist.importing.qualtrics_logic import on_question, quote, read_logic
from tglm_dist.importing.qualtrics_questions import Json, Question, is_on, table
from tglm_dist.importing.syntax import Call, Node, Opaque, Ref, call
from tglm_dist.importing.text import line, piped, tidy

_MOST_ARMS = 100


def read_qualtrics(survey: Json) -> Draft:
    return _Reader(survey).read()


def _steps(step: Json) -> list[Json]:
    return [table(each) for each in table(step.get("Flow")).values()]


def _settings(step: Json) -> list[Json]:
    """The embedded data that a step sets, or that any inside it does."""
    own = [table(each) for each in table(step.get("EmbeddedData")).values()]
    return own + [setting for inner in _steps(step) for setting in _settings(inner)]


def _sure_settings(step: Json) -> dict[str, str]:
    """Those that it sets for all who reach it."""
    if step.get("Type") == "Group":
        return {name: value for inner in _steps(step) for name, value in _sure_settings(inner).items()}
    settings = _settings(step) if step.get("Type") == "EmbeddedData" else []
    return {str(each.get("Field")): str(each["Value"]).strip() for each in settings if each.get("Value")}


class _Reader:
    def __init__(self, survey: Json) -> None:
        entry, elements = table(survey.get("SurveyEntry")), list(table(survey["SurveyElements"]).values())
        self._elements = {each["Element"]: table(each.get("Payload")) for each in elements}
        self._questions = {
            str(each["PrimaryAttribute"]): table(each["Payload"]) | {"QuestionID": each["PrimaryAttribute"]}
            for each in elements
            if each["Element"] == "SQ"
        }
        self._blocks = {block["ID"]: block for block in self._elements["BL"].values()}
        self._language = str(entry.get("SurveyLanguage") or "EN")
        options = self._elements.get("SO", {})
        title = line(str(options.get("SurveyTitle") or ""))
        title = line(str(entry.get("SurveyName") or "")) if not title or "Qualtrics" in title else title
        self._draft = Draft("Qualtrics", [], {self._language: title})
        found = (language for each in self._questions.values() for language in table(each.get("Language")))
        offered = table(options.get("AvailableLanguages"))
        others = (language for language in found if not offered or language in offered)
        self._draft.languages = list(dict.fromkeys((self._language, *others)))
        self._scripts = " ".join(str(each.get("QuestionJS") or "") for each in self._questions.values())
        settings = _settings(self._elements["FL"])
        self._set_here = {str(each.get("Field")) for each in settings}
        # One that is declared with no value comes from the link or a contact list.
        outside = (str(each.get("Field")) for each in settings if each.get("Value") in (None, ""))
        self._embedded: dict[str, Node] = {name: Ref(f"e://{name}") for name in outside}
        self._fields: dict[str, list[Field]] = {}
        self._displayed: dict[str, Node] = {}
        self._ends = 0
        # How many ends came before each question.
        self._ends_before: dict[str, int] = {}

    def read(self) -> Draft:
        self._walk(self._elements["FL"], True, "")
        self._score()
        for name, payload in self._questions.items():
            if name not in self._fields:
                tag = tidy(str(payload.get("DataExportTag") or name))
                self._draft.fields.append(
                    Field(name, tag, "other", dropped="in the trash, or not in the flow")
                )
        arms = {field.name for field in self._draft.fields if field.kind == "arm"}
        for name in sorted(self._set_here - arms):
            self._draft.fields.append(Field(f"e://{name}", tidy(name), "other", dropped="embedded data"))
        if "QO" in self._elements:
            self._change("quotas", "The survey's quotas were left out.")
        return self._draft

    def _change(self, name: str, what: str) -> None:
        if (name, what) not in self._draft.changes:
            self._draft.changes.append((name, what))

    def _value(self, name: str) -> Node:
        if name == "Q_Language":
            self._change(
                name, f"A study's paths are the same in every language. These are {self._language}'s."
            )
            return self._language
        is_scripted = re.search(rf"""EmbeddedData\(\s*["']{re.escape(name)}["']""", self._scripts)
        if is_scripted or name not in self._set_here:
            if name not in self._set_here:
                self._set_here.add(name)
                self._embedded[name] = Ref(f"e://{name}")
            return Ref(f"e://{name}")
        return self._embedded.get(name, "")

    def _resolved(self, node: Node) -> Node:
        """With each test of whether a question was displayed replaced by its condition."""
        match node:
            case Call("displayed", (str(question),)):
                return self._displayed.get(
                    question, Opaque(f"whether {question}, which comes later, is shown")
                )
            case Call("and" | "or" | "not" as name, parts):
                return call(name, *map(self._resolved, parts))
        return node

    def _logic(self, logic: object) -> Node:
        return self._resolved(read_logic(logic, self._value))

    def _marked(self, text: str) -> str:
        def mark(found: re.Match[str]) -> str:
            name, pipes = found[1].removeprefix("e://Field/"), self._draft.pipes
            value: Node = self._value(name) if name != found[1] else Opaque("piped text")
            if source := re.fullmatch(r"q://(\w+)/(.*)", name):
                name = tidy(str(self._questions.get(source[1], {}).get("DataExportTag", source[1])))
                value = call("label", Ref(source[1])) if "/SelectedChoices" in source[2] else value
            # An embedded field can have another value later on.
            while pipes.setdefault(name, value) != value:
                name += "′"
            return piped(name)

        return re.sub(r"\$e?\{([^{}]+)\}", mark, text)

    def _walk(self, step: Json, when: Node, quoted: str) -> None:
        kind = str(step.get("Type"))
        if kind in ("Block", "Standard", "Default") and step.get("ID") in self._blocks:
            self._block(self._blocks[step["ID"]], when, quoted)
        elif kind == "EmbeddedData":
            for setting in _settings(step):
                name, text = str(setting.get("Field")), str(setting.get("Value", "")).strip()
                is_plain = setting.get("Value") not in (None, "") and not re.search(r"\$e?\{", text)
                value = text if is_plain else Ref(f"e://{name}")
                self._embedded[name] = call("if", when, value, self._embedded.get(name, ""))
        elif kind == "EndSurvey":
            self._end(when, quoted, "")
        elif kind in ("BlockRandomizer", "Randomizer"):
            self._randomize(step, when, quoted)
        else:
            if kind == "Branch":
                logic = step.get("BranchLogic")
                own = self._logic(logic) if logic else Opaque("a branch that has no condition")
                when, quoted = call("and", when, own), f"{quoted} {quote(logic)}"
            elif kind not in ("Root", "Group"):
                self._change(
                    tidy(str(step.get("FlowID", kind))), f"The flow's {tidy(kind)} step was left out."
                )
                for each in table(step.get("ResponseMap")).values():
                    self._embedded[str(each.get("value"))] = Ref(f"e://{each.get('value')}")
            for inner in _steps(step):
                self._walk(inner, when, quoted)

    def _end(self, when: Node, quoted: str, part: str) -> None:
        self._ends += 1
        name = "screened_out" if self._ends == 1 else f"screened_out_{self._ends}"
        end = Field("", name, "end", part, {"": "Thank you. That is all that we need to ask."})
        end.when, end.quoted = when, quoted
        self._draft.fields.append(end)

    def _randomize(self, step: Json, when: Node, quoted: str) -> None:
        steps, name = _steps(step), tidy(str(step.get("FlowID", "randomizer")))
        count = int(number(step.get("SubSet")) or len(steps))
        whens: list[Node] = [True] * len(steps)
        if count < len(steps) and math.comb(len(steps), count) > _MOST_ARMS:
            whens = [Opaque(f"a random choice of {count} among {len(steps)}")] * len(steps)
        elif count < len(steps):
            subsets = list(combinations(range(len(steps)), count))
            arm = self._arm(name, steps, subsets)
            if is_on(step.get("EvenPresentation")):
                arm.changes.append(
                    "Each arm is drawn independently, so their sizes will not be exactly even."
                )
            self._draft.fields.append(arm)
            drawn = [call("=", Ref(arm.key), option.code) for option in arm.options]
            pairs = list(zip(drawn, subsets, strict=True))
            whens = [call("or", *(test for test, own in pairs if at in own)) for at in range(len(steps))]
        for inner, own in zip(steps, whens, strict=True):
            self._walk(inner, call("and", when, own), quoted)
        if count > 1 and len(steps) > 1:
            self._change(name, "The source shows its blocks in a random order. Here their order is fixed.")
            # Of several that set one field, the last to be shown decides.
            names = [each for inner in steps for each in {str(own.get("Field")) for own in _settings(inner)}]
            self._embedded |= {each: Ref(f"e://{each}") for each in names if names.count(each) > 1}

    def _arm(self, name: str, steps: list[Json], subsets: list[tuple[int, ...]]) -> Field:
        arm, settings = (
            Field(f"{name}#{len(self._draft.fields)}", f"{name}_DO", "arm"),
            list(map(_sure_settings, steps)),
        )
        blocks = [self._blocks.get(step.get("ID"), {}).get("Description") for step in steps]
        levels = [
            "".join(str(block or step.get("FlowID") or at).split())
            for at, (block, step) in enumerate(zip(blocks, steps, strict=True), 1)
        ]
        for field in settings[0] if len(subsets[0]) == 1 else ():
            values = [tidy(each.get(field, "")) for each in settings]
            if len({value.casefold() for value in values}) == len(steps) and all(
                0 < len(v) <= 60 for v in values
            ):
                arm.name, levels = tidy(field), values
                break
        else:
            arm.changes.append("A pilot has this column only if it is exported with the viewing order.")
        for at, subset in enumerate(subsets):
            arm.options.append(Option(str(at), "|".join(levels[each] for each in subset), {}, 1))
        return arm

    def _block(self, block: Json, when: Node, quoted: str) -> None:
        part, options = line(str(block.get("Description") or block["ID"])), table(block.get("Options"))
        listed = [each for each in table(block.get("BlockElements")).values() if each.get("QuestionID")]
        chances = self._chances(part, options)
        # Each skip that is under way: who takes it, to where, and in which words.
        skips: list[tuple[Node, str, str]] = []
        for element in listed:
            if (name := str(element["QuestionID"])) not in self._questions:
                continue
            payload, skips = self._questions[name], [skip for skip in skips if skip[1] != name]
            logics = (payload.get("DisplayLogic"), payload.get("InPageDisplayLogic"))
            own = (*(call("not", skip[0]) for skip in skips), *map(self._logic, logics))
            shown = call("and", when, *own, chances.get(name, chances.get("", True)))
            words = " ".join((quoted, *(skip[2] for skip in skips), *map(quote, logics)))
            self._ask(name, part, shown, words, options.get("Looping") not in (None, "", "None"))
            earlier: list[Node] = []
            for skip in map(table, table(element.get("SkipLogic")).values()):
                condition, target = str(skip.get("Condition")), str(skip.get("SkipToDestination"))
                locator = str(skip.get("Locator") or skip.get("ChoiceLocator"))
                test = self._resolved(on_question(locator, condition, skip.get("Value")))
                # Only those who saw a question can have selected anything. The first skip that fits counts.
                taken = call("and", True if condition == "Selected" else shown, test, *earlier)
                earlier.append(call("not", test))
                if target == "ENDOFSURVEY":
                    self._end(taken, line(str(skip.get("Description", ""))), part)
                else:
                    skips.append((taken, target, line(str(skip.get("Description", "")))))

    def _chances(self, part: str, options: Json) -> dict[str, Node]:
        """For each question that a block shows only by chance or never, its condition. "" stands for all."""
        kind = str(options.get("RandomizeQuestions", "false"))
        if kind.lower() in ("false", "none", ""):
            return {}
        self._change(
            part, "The source shows this block's questions in a random order. Here their order is fixed."
        )
        advanced = table(table(options.get("Randomization")).get("Advanced"))
        chance = Opaque("a random choice among the block's questions")
        if kind == "RandomWithOnlyX":
            return {"": chance}
        subset, never = (list(table(advanced.get(key)).values()) for key in ("RandomSubSet", "Undisplayed"))
        is_all = (number(advanced.get("TotalRandSubset")) or 0) >= len(subset)
        found: dict[str, Node] = dict.fromkeys(subset, is_all or chance)
        return found | dict.fromkeys(never, False) if kind == "Advanced" else {}

    def _ask(self, name: str, part: str, shown: Node, quoted: str, loops: bool) -> None:
        fields = Question(
            self._questions[name], self._questions, self._language, self._marked, self._logic
        ).fields()
        if name in self._fields:
            # The flow has its block again, as under another branch. It is asked once, in its first place.
            if self._ends != self._ends_before[name]:
                shown = call("and", shown, Opaque("a second place in the flow, after an end"))
            for first, again in zip(self._fields[name], fields, strict=True):
                first.when = call("or", first.when, call("and", shown, self._resolved(again.when)))
            self._displayed[name] = call("or", self._displayed[name], shown)
            self._change(
                part, "The flow has this block more than once. It is asked in the first of those places."
            )
            return
        for field in fields:
            field.part, field.quoted = part, quoted
            field.when = call("and", shown, self._resolved(field.when))
            if loops:
                field.drop(draft.REPEAT)
        self._fields[name], self._displayed[name], self._ends_before[name] = fields, shown, self._ends
        self._draft.fields += fields

    def _score(self) -> None:
        """Each scoring category as a sum. A question has one set of values, so the first to use it wins."""
        fields, scored = {field.key: field for field in self._draft.fields}, set[str]()
        for at, category in enumerate(table(self._elements.get("SCO", {}).get("ScoringCategories")).values()):
            points: dict[str, dict[str, float]] = {}
            for name in self._fields:
                for grade in map(table, table(self._questions[name].get("GradingData")).values()):
                    if (value := number(table(grade.get("Grades")).get(category["ID"]))) is not None:
                        *row, code = (str(grade[key]) for key in ("ChoiceID", "AnswerID") if key in grade)
                        points.setdefault("/".join((name, *row)), {})[code] = value
            score = Field(
                category["ID"], f"SC{at}", "calculation", text={"": line(str(category.get("Name")))}
            )
            items: list[Node] = []
            for key, own in points.items():
                field = fields.get(key, score)
                values = [own.get(option.code, 0.0) for option in field.options]
                if field.kind == "ticks" and set(values) <= {0, 1}:
                    items += [Ref(key, code) for code, value in own.items() if value]
                elif field.kind == "choice" and (
                    key not in scored or values == [o.value for o in field.options]
                ):
                    for option, value in zip(field.options, values, strict=True):
                        option.value = value if len(set(values)) > 1 else option.value
                    items += [Ref(key) if len(set(values)) > 1 else values[0]]
                    scored.add(key)
                else:
                    items.append(Opaque("points that a study cannot give"))
                score.part = field.part
            score.formula = call("sum", *items)
            self._draft.fields += [score] * bool(points)
