"""Rules for a key's `shown_if` and `only_if`."""

from thetalock.model.keys.key import Rule, Where
from thetalock.model.keys.tree import Tree


def has(path: str, *values: object) -> Rule:
    """Another key is set, or is one of these. It is a neighbour, unless its path begins with /."""

    def rule(tree: Tree, at: Where) -> bool:
        start = () if path.startswith("/") else at
        value = tree.value((*start, *path.lstrip("/").split("/")))
        is_set = value is not False and value not in (None, "", [], {})
        return _is_among(value, values) if values else is_set

    return rule


def lacks(path: str, *values: object) -> Rule:
    return lambda tree, at: not has(path, *values)(tree, at)


def either(*rules: Rule) -> Rule:
    return lambda tree, at: any(rule(tree, at) for rule in rules)


def both(*rules: Rule) -> Rule:
    return lambda tree, at: all(rule(tree, at) for rule in rules)


def a_stage(name: str, *values: object) -> Rule:
    """Some stage or block has one of these as the value of that key, or among it."""
    return lambda tree, _: any(
        _is_among(part.get(name), values)
        for stage in tree.stages()
        for part in (stage, *stage.get("blocks", ()))
    )


def a_condition(name: str) -> Rule:
    return lambda tree, _: any(name in each for each in tree.value(("conditions",)).values())


def has_eeg(tree: Tree, _: object) -> bool:
    return str(tree.content.get("signal", {"source": "none"}).get("source")).lower() != "none"


def _is_among(value: object, values: tuple[object, ...]) -> bool:
    return any(each in values for each in (value if isinstance(value, list) else [value]))


has_muscles = has("/motor/muscles")
has_electrical = either(
    a_condition("electrical"), a_stage("kind", "electrical-intensity", "nerve-threshold")
)
