"""Arguments that are not of the kind that their place needs."""

from collections.abc import Iterator
from itertools import permutations

from abl_eeg._utils.errors import near_name
from abl_eeg.data.channels import electrode
from abl_eeg.data.labels import class_key
from abl_eeg.rules.engine.terms import atom
from abl_eeg.rules.lint.scope import COMPUTED, DECLARED_BY, HEADS, Statement
from abl_eeg.rules.lint.syntax_tree import MATCHES, Mistake, Term

_NAMES = {"label", "name", "key", *DECLARED_BY}
_NEVER_NAMES = {"trial", "value", "result", "list"}


def argument_mistakes(statement: Statement) -> Iterator[Mistake]:
    """Yield what is wrong with the arguments of the head and of the goals."""
    yield from _python_constants(statement)
    yield from _regrouped_head(statement)
    for term, kind in statement.slots.items():
        if term.key == ("=", 2) and term.arguments[0].is_name and kind != "name":
            cause = "Prolog has no keyword arguments. Give the values alone, in their order."
            yield term.mistake(cause, term.replaced(term.arguments[1].text))
    yield from _out_of_order(statement)
    for term, kind in statement.slots.items():
        if term.kind == "variable":
            yield from _capitalised_name(statement, term, kind)
        elif term.is_name:
            yield from _name(statement, term, kind)
        else:
            yield from _structure(statement, term, kind)
    yield from _unmatched_names(statement)
    for pair in statement.pairs():
        if pair.is_name or pair.key in ((",", 2), ("[", 2)):
            new = "-".join(part.text for part in pair.arguments) or f"_-{pair.text}"
            cause = (
                f"a group rule gets a list of Trial-Label pairs, so {pair.shown} is never in it."
            )
            yield pair.mistake(cause, pair.replaced(new), certain=pair.name != "[")


def _python_constants(statement: Statement) -> Iterator[Mistake]:
    """True, False and None are valid variables, unless nothing gives them a value."""
    tests = [goal for goal in statement.goals if goal.name in {*MATCHES, "is"}]
    read = {*statement.goals, *(side for goal in tests for side in goal.arguments[1:])}
    read |= {term for term, kind in statement.slots.items() if kind in ("text", "number")}
    for term in statement.tree.parts:
        if term.kind != "variable" or term.name not in ("True", "False", "None"):
            continue
        if not statement.is_lone(term) and not read.issuperset(statement.occurrences(term)):
            continue
        cause = f"{term.name} starts with a capital, so it is a variable, which matches anything."
        if term.name == "None":
            remedy = "Prolog has no None: a goal without an answer fails, and \\+ Goal tests that."
            yield term.mistake(f"{cause} {remedy}", certain=False)
            continue
        numbers = statement.holding("number")
        is_number = statement.slots.get(term) == "number" or any(
            term in goal.arguments and goal.arguments[0].name in numbers for goal in tests
        )
        new = str(int(term.name == "True")) if is_number else term.name.lower()
        yield term.mistake(f"{cause} Use {new}.", term.replaced(new))


def _regrouped_head(statement: Statement) -> Iterator[Mistake]:
    """A declaration with the right values, grouped as a Python call might take them."""
    head = statement.head
    kinds = HEADS.get(statement.head.name, ())
    if len(head.arguments) < 2 or head.key in statement.scope.called or not kinds:
        return
    name, *rest = head.arguments
    leaves = [part for argument in rest for part in argument.parts if not part.arguments]
    span = (rest[0].start, rest[-1].end)
    values = ", ".join(leaf.text for leaf in leaves)
    if kinds[1:] == ("names",) and rest[0].name not in ("[", "[]", "=") and not statement.body:
        cause = f"{head.name} needs a list of quoted channel names, in square brackets."
        yield rest[0].mistake(cause, (*span, f"[{values}]"))
    elif len(head.arguments) < len(kinds) == len(leaves) + 1:
        cause = f"{head.name} takes {len(kinds)} arguments, each on its own after {name.text}."
        yield rest[0].mistake(cause, (*span, values))


def _out_of_order(statement: Statement) -> Iterator[Mistake]:
    slots = statement.slots
    declared = statement.scope.declared
    for goal in statement.goals:
        names = [term for term in goal.arguments if term.is_name and slots.get(term) in declared]
        fitting = (
            order
            for order in permutations(names)
            if all(new.name in declared[slots[old]] for old, new in zip(names, order, strict=True))
        )
        order = list(next(fitting, names))
        if order != names:
            edits = [old.replaced(new.text) for old, new in zip(names, order, strict=True)]
            yield goal.mistake(f"the arguments of {goal.name} are in the wrong order.", *edits)
    if statement.head.key in (("supports", 4), ("forbids", 3)):
        label, rule = statement.head.arguments[1:3]
        if (
            label.is_name
            and class_key(label.name) not in statement.scope.standard_classes
            and rule.name in statement.scope.standard_classes
        ):
            edits = [label.replaced(rule.text), rule.replaced(label.text)]
            yield label.mistake("the class comes before the rule's name.", *edits, certain=False)


def channels_as_regions(statement: Statement) -> Iterator[Mistake]:
    """Yield the mistake of naming channels where regions belong. Its correction adds clauses."""
    channels = {}
    for term, kind in statement.slots.items():
        if kind not in ("region", "source"):
            continue
        if not (term.is_name or (term.kind == "variable" and statement.is_lone(term))):
            continue
        channel = electrode(term.name)
        if channel and not statement.scope.declared[kind] & {term.name, channel.lower(), COMPUTED}:
            channels[term] = channel
    if channels:
        first = next(iter(channels))
        start = statement.tree.start
        facts = (f"region({c.lower()}, ['{c}']). " for c in dict.fromkeys(channels.values()))
        yield first.mistake(
            f"{first.text} is a channel, and a rule reads regions. Declare one that holds it.",
            (start, start, "".join(facts)),
            *(term.replaced(channel.lower()) for term, channel in channels.items()),
        )


def _capitalised_name(statement: Statement, term: Term, kind: str) -> Iterator[Mistake]:
    """A variable that stands only where names belong, and is spelt like one."""
    places = statement.occurrences(term)
    declared = statement.scope.declared
    if term.name[0] == "_" or any(statement.slots.get(each) not in _NAMES for each in places):
        return
    known = declared.get(kind, declared["band"] if kind == "name" else ())
    name = next((n for n in sorted(known) if _letters(n) == _letters(term.name)), None)
    if (
        kind == "label"
        and len(term.name) > 2
        and class_key(term.name) in statement.scope.standard_classes
    ):
        name = class_key(term.name)
    # Any other lone variable may be meant to match everything, but these must have a value.
    needs_value = kind == "name" and statement.head.name != "element_weight"
    if len(places) == 1 and not name:
        if needs_value:
            name = term.name.lower()
        elif kind == "key":
            name = term.name
    if name and (len(places) == 1 or len(name) > 2):
        cause = f"{term.name} starts with a capital, so Prolog reads it as a variable."
        edits = [each.replaced(atom(name)) for each in places]
        certain = needs_value and len(places) == 1
        yield term.mistake(f"{cause} The name is {atom(name)}.", *edits, certain=certain)


def _letters(name: str) -> str:
    return name.casefold().replace("_", "")


def _name(statement: Statement, term: Term, kind: str) -> Iterator[Mistake]:
    declared = statement.scope.declared
    is_declared = any(term.name in names for names in declared.values())
    if kind == "value" and is_declared and statement.is_lone(term):
        edit = term.replaced(f"{term.text}, {statement.new_variable(kind)}")
        yield term.mistake("the last argument must be a variable, for the result.", edit)
    elif kind == "trial" and is_declared:
        edits = [term.replaced(f"{trial}, {term.text}") for trial in statement.holding(kind)]
        yield term.mistake("the first argument must be the trial.", *edits[:1])
    elif kind in _NEVER_NAMES:
        yield statement.lower_case_variable(term)
    elif kind in ("number", "cost") and term.name not in ("inf", "infinite"):
        is_result = bool(statement.body) and statement.head.name in HEADS
        if is_result or not statement.is_lone(term) or not term.name.isidentifier():
            yield statement.lower_case_variable(term)
    elif term.kind == "string" and kind not in ("name", "names", "measure"):
        cause = f"double quotes make {term.text} a string, which never matches a name."
        yield term.mistake(f"{cause} Use single quotes, or none.", term.replaced(atom(term.name)))
    elif kind == "label":
        yield from _misspelt_class(statement, term)


def _misspelt_class(statement: Statement, term: Term) -> Iterator[Mistake]:
    """A file may have classes of its own, and may spell the standard ones its own way."""
    key = class_key(term.text if term.arguments else term.name)
    if key in statement.scope.standard_classes:
        if key != term.name and (key in statement.scope.atoms or term.arguments):
            cause = f"the rules call this class {key}, so {term.text} never matches it."
            yield term.mistake(cause, term.replaced(key))
        return
    near = near_name(key, statement.scope.standard_classes, 0.8 if len(key) > 4 else 0.75)
    if near and abs(len(near) - len(key)) <= 2:
        cause = f"{term.text} is not a standard class. Did you mean {near}?"
        yield term.mistake(cause, term.replaced(near), certain=False)


def _structure(statement: Statement, term: Term, kind: str) -> Iterator[Mistake]:
    if kind == "label" and term.key == ("-", 2) and not term.variables:
        yield from _misspelt_class(statement, term)
    elif kind == "label" and term.name == "[" and term in statement.head.arguments:
        label = statement.new_variable("label")
        edits = term.replaced(label), statement.followed(f"member({label}, {term.text})")
        yield term.mistake("a rule is about one class at a time.", *edits)
    elif kind == "list" and term.name in (",", "{"):
        items = (term.arguments[0] if term.name == "{" else term).conjuncts()
        new = f"[{', '.join(item.text for item in items)}]"
        yield term.mistake("a list is written in square brackets.", term.replaced(new))
    elif kind == "names" and term.name == "[":
        for item in (item for item in term.arguments if item.is_name and "," in item.name):
            new = ", ".join(f"'{name.strip()}'" for name in item.name.split(","))
            yield item.mistake(
                "each channel needs its own quotes.", item.replaced(new), certain=False
            )
    elif kind in ("number", "cost") and term.arguments and term.name not in (",", "["):
        result = statement.new_variable(
            "strength" if statement.head.name == "supports" else "value"
        )
        cause = f"an argument is not computed, so {term.shown} is not a finite number. Use `is`."
        yield term.mistake(
            cause, term.replaced(result), statement.followed(f"{result} is {term.text}")
        )
    elif kind == "value" and term.arguments:
        yield term.mistake(
            "the last argument must be a variable, for the result. Test it afterwards."
        )


def _unmatched_names(statement: Statement) -> Iterator[Mistake]:
    """A name that a goal looks up in facts or in a list, where there is no such name."""
    scope = statement.scope
    for goal in statement.body.conjuncts() if statement.body else ():
        for position, term in enumerate(goal.arguments):
            if term.kind != "atom" or not term.is_name:
                continue
            options = [clause.arguments[position] for clause in scope.defined.get(goal.key, ())]
            if goal.key == ("member", 2) and goal.arguments[1].name == "[":
                items = goal.arguments[1].arguments
                options = [item.name if item.is_name else None for item in items]
            if not options or None in options or term.name in options:
                continue
            if near := near_name(term.name, map(str, options), 0.8):
                cause = f"{goal.name} has no {term.text}. Did you mean {near}?"
                yield term.mistake(cause, term.replaced(atom(near)), certain=False)
            elif not statement.is_lone(term) and term.name not in statement.scope.standard_classes:
                yield statement.lower_case_variable(term)
