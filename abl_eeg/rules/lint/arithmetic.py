"""Arithmetic as Python would have it: = for `is`, calls as values, and NumPy's functions."""

from collections.abc import Iterator

from abl_eeg._utils.errors import near_name
from abl_eeg.rules.built_ins import BUILT_INS
from abl_eeg.rules.lint.scope import Statement
from abl_eeg.rules.lint.syntax_tree import COMPARISONS, MATCHES, Mistake, Term

# Python's functions in Prolog. A predicate in a translation is taken out of it in a later step.
_FUNCTIONS = {
    ("len", 1): "length({})",
    ("sum", 1): "sum_list({})",
    ("max", 1): "max_list({})",
    ("min", 1): "min_list({})",
    **dict.fromkeys([("mean", 1), ("average", 1)], "(sum_list({0}) / length({0}))"),
    **dict.fromkeys([("fabs", 1), ("absolute", 1)], "abs({})"),
    **dict.fromkeys([("pow", 2), ("power", 2)], "{} ** {}"),
    ("square", 1): "{} ** 2",
    ("maximum", 2): "max({}, {})",
    ("minimum", 2): "min({}, {})",
    ("max", 3): "max({}, max({}, {}))",
    ("min", 3): "min({}, min({}, {}))",
    ("clip", 3): "min(max({}, {}), {})",
    **dict.fromkeys([("int", 1), ("trunc", 1)], "truncate({})"),
    ("log2", 1): "(log({}) / log(2))",
    ("log", 2): "(log({}) / log({}))",
    ("ln", 1): "log({})",
    ("log1p", 1): "log(1 + {})",
    ("arctan", 1): "atan({})",
    ("round", 2): "(round({0} * 10 ** {1}) / 10 ** {1})",
    ("true", 0): "1",
    ("false", 0): "0",
}
_COMMON = ("abs", "sqrt", "log", "log10", "exp", "tanh", "sign", "max", "min", "round", "floor")
_ON_NUMBERS = {"=": "=:=", "==": "=:=", "is": "=:=", "\\=": "=\\=", "\\==": "=\\="}
_ON_NAMES = {"is": "=", "=:=": "==", "=\\=": "\\=="}


def arithmetic_mistakes(statement: Statement) -> Iterator[Mistake]:
    """Yield what is wrong with the goals that compute, or were meant to."""
    results = statement.holding("number", "cost")
    for goal in reversed(statement.goals):
        if goal.key == ("=", 2) and goal.arguments[0].name in results:
            results |= {side.name for side in goal.arguments if side.kind == "variable"}
    computed = {v for goal in statement.goals for side in goal.evaluated() for v in side.variables}
    for goal in statement.goals:
        if goal.name in {*MATCHES, *_ON_NAMES} and len(goal.arguments) == 2:
            yield from _operator(statement, goal, results)
        elif goal.kind != "variable" and goal.key not in statement.scope.defined:
            yield from _not_a_predicate(statement, goal)
        expressions = goal.evaluated()
        if goal.key == ("=", 2) and goal.arguments[1].arguments:
            # The formula that = stores is computed later, if its variable is.
            left, right = goal.arguments
            is_number = left.name in computed | results or right.key in BUILT_INS
            expressions = (right,) if is_number and _is_formula(statement, right) else ()
        for expression in expressions:
            yield from _expression(statement, goal, expression)


def _is_formula(statement: Statement, term: Term) -> bool:
    """Tell a calculation or a call from a term that is only data, such as a list."""
    scope = statement.scope
    name, arity = term.key
    if term.kind != "compound" or name in ("[", ","):
        return False
    is_call = (name, arity + 1) in scope.defined or (name, arity + 1) in BUILT_INS
    is_python = term.key in _FUNCTIONS or name in (".", "where", "nth0", "last", *COMPARISONS)
    return is_call or is_python or scope.is_function(name, arity)


def _operator(statement: Statement, goal: Term, results: set[str]) -> Iterator[Mistake]:
    left, right = goal.arguments
    values = statement.holding("value", "result")
    is_set = right.kind != "variable" and not (right.is_name and statement.is_lone(left))
    if left.is_name and (
        goal.name == "is" or (goal.name == "=" and is_set and left.name != right.name)
    ):
        yield statement.lower_case_variable(left)
    elif goal.name == "=" and left.name in results and _is_formula(statement, right):
        cause = (
            f"= does not compute, so {left.name} is a formula and not a finite number. Use `is`."
        )
        yield goal.mistake(cause, goal.renamed("is"))
    elif goal.name in ("is", "=") and right.name in results and _is_formula(statement, left):
        cause = "`is` computes its right side, and the variable stands on its left."
        yield goal.mistake(cause, goal.replaced(f"{right.text} is {left.text}"))
    elif goal.name in _ON_NUMBERS and any(
        _is_formula(statement, one) and (other.kind == "number" or other.name in values)
        for one, other in ([(left, right)] if goal.name == "is" else [(left, right), (right, left)])
    ):
        new = "is" if goal.name == "=" and left.kind == "variable" else _ON_NUMBERS[goal.name]
        cause = f"{goal.name} takes a formula as it is written. To compute it, use `{new}`."
        yield goal.mistake(cause, goal.renamed(new))
    elif goal.name in _ON_NAMES and left.kind == "variable" and left.name not in results | values:
        is_list = right.name == "[]" or (right.name == "[" and len(right.arguments) > 1)
        is_known = (
            statement.scope.is_function(*right.key) or (right.name, 1) in statement.scope.defined
        )
        is_name = (
            right.is_name and not is_known and right.name[:1].isalpha() and len(right.name) > 1
        )
        if is_list or (is_name and statement.is_lone(right)):
            new = _ON_NAMES[goal.name]
            cause = f"`{goal.name}` is for numbers. For names and lists, use {new}."
            yield goal.mistake(cause, goal.renamed(new))


def _not_a_predicate(statement: Statement, goal: Term) -> Iterator[Mistake]:
    scope = statement.scope
    name, arity = goal.key
    texts = [t.text for t in goal.arguments]
    if scope.is_predicate(name, arity):
        return
    before = statement.tree.text[: goal.start - statement.tree.start]
    if goal.text[0].isdigit() and before[-1:] == "," and before[-2:-1].isdigit():
        yield goal.mistake(
            "a number has a decimal point, not a comma.", (goal.start - 1, goal.start, ".")
        )
    elif goal.key == ("if", 3):
        new = "( {} -> {} ; {} )".format(*texts)
        yield goal.mistake("a choice is written ( Condition -> Then ; Else ).", goal.replaced(new))
    elif goal.key in (("|", 2), ("pass", 0)):
        new = ";" if arity else "true"
        yield goal.mistake(f"Prolog writes {name} as {new}.", goal.renamed(new))
    elif (
        name.isidentifier()
        and arity > 1
        and ((name, arity - 1) in _FUNCTIONS or scope.is_function(name, arity - 1))
    ):
        new = f"{texts[-1]} is {name}({', '.join(texts[:-1])})"
        yield goal.mistake(f"{name} is not a predicate.", goal.replaced(new))
    elif goal.key == ("return", 1) or goal.kind == "number" or scope.is_function(name, arity):
        yield _returned(statement, goal, texts[0] if name == "return" else goal.text)


def _returned(statement: Statement, goal: Term, value: str) -> Mistake:
    cause = "a rule does not return. Its result is the last argument of its head."
    last = statement.head.arguments[-1:]
    if not last or last[0].kind != "variable":
        return goal.mistake(cause)
    if value == last[0].name:
        earlier = [each for each in statement.goals if each.end < goal.start]
        return goal.mistake(cause, *[(each.end, goal.end, "") for each in earlier[-1:]])
    is_free = last[0].name in statement.holding("number", "cost") or statement.is_lone(last[0])
    if is_free:
        return goal.mistake(cause, goal.replaced(f"{last[0].name} is {value}"))
    result = statement.new_variable("result")
    return goal.mistake(
        cause, (last[0].end, last[0].end, f", {result}"), goal.replaced(f"{result} is {value}")
    )


def _expression(statement: Statement, goal: Term, term: Term) -> Iterator[Mistake]:
    scope = statement.scope
    name, arity = term.key
    texts = [t.text for t in term.arguments]
    if term.kind in ("variable", "number") or term.key == ("[", 1):
        return
    if term.key == (".", 2):
        yield _dotted(term)
    elif (
        name in ("//", "mod")
        and arity == 2
        and term.arguments[0].name in statement.holding("value")
    ):
        new = "floor({0} / {1})" if name == "//" else "({0} - {1} * floor({0} / {1}))"
        yield term.mistake(f"{name} takes only integers.", term.replaced(new.format(*texts)))
    elif scope.is_function(name, arity):
        for argument in term.arguments:
            yield from _expression(statement, goal, argument)
    elif term.key in _FUNCTIONS and (name, arity + 1) not in scope.defined:
        new = _FUNCTIONS[term.key].format(*map(_operand, term.arguments))
        yield term.mistake(f"Prolog's arithmetic has no {name}/{arity}.", term.replaced(new))
    elif name in COMPARISONS | MATCHES or term.key == ("where", 3):
        condition, yes, no = texts if name == "where" else (term.text, "1", "0")
        cause = "a condition has no value. A choice is written ( Condition -> Then ; Else )."
        yield _computed_first(
            statement, goal, term, cause, [f"( {condition} -> ", f" is {yes} ; ", f" is {no} )"]
        )
    elif _has_its_result(statement, term):
        cause = f"{name} is a predicate, not a function. Call it first, then use its result."
        yield term.mistake(cause, *statement.preceded(goal, term.text), term.replaced(texts[-1]))
    elif (name, arity + 1) in scope.defined or (arity and scope.is_predicate(name, arity + 1)):
        cause = f"{name} is a predicate, not a function. Its result is its last argument."
        call = [f"{name}({''.join(f'{text}, ' for text in texts)}", ")"]
        yield _computed_first(statement, goal, term, cause, call)
    elif term.is_name and (term.kind == "atom" or len(name) > 1 or name.isdigit()):
        yield statement.lower_case_variable(term)
    elif term.kind == "compound":
        near = near_name(name, _COMMON)
        if near and scope.is_function(near, arity):
            yield term.mistake(
                f"there is no function {name}. Did you mean {near}?", term.renamed(near)
            )
        else:
            yield term.mistake(
                f"{term.shown} cannot be computed. Functions: {', '.join(_COMMON)} and others."
            )


def _has_its_result(statement: Statement, call: Term) -> bool:
    """Tell whether a call is complete, and ends in a variable that nothing before it names."""
    if not call.arguments or call.arguments[-1].kind != "variable":
        return False
    result = call.arguments[-1]
    return statement.scope.is_predicate(*call.key) and statement.occurrences(result)[0] is result


def _operand(term: Term) -> str:
    return term.text if term.at == term.start else f"({term.text})"


def _dotted(term: Term) -> Mistake:
    owner, member = term.arguments
    if owner.kind != "variable":
        cause = f"Prolog has no {owner.text}. Its functions need no prefix."
        return term.mistake(cause, term.replaced(member.text))
    call = f"{member.name}({', '.join(part.text for part in (owner, *member.arguments))})"
    return term.mistake("a value has no methods or attributes.", term.replaced(call))


def _computed_first(
    statement: Statement, goal: Term, term: Term, cause: str, pieces: list[str]
) -> Mistake:
    """Take a term out of an expression, as a goal that is `pieces` with its result between."""
    left, right = goal.arguments
    if goal.name in ("is", "=") and right is term and left.kind == "variable":
        return term.mistake(cause, goal.replaced(left.name.join(pieces)))
    result = statement.new_variable("value" if term.name == "where" else term.name)
    return term.mistake(
        cause, *statement.preceded(goal, result.join(pieces)), term.replaced(result)
    )
