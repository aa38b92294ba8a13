"""A YAML file as a tree of nodes. No object is ever built from a tag: `config.convert` gives each text its type."""

from pathlib import Path

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from modelcli.config.text import read_text, shorten
from modelcli.errors import InputError

MAX_BYTES = 200_000
MAX_NESTING = 20
MAX_VALUES = 20_000  # with every alias counted as what it stands for

_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")}


def read_document(path: Path) -> MappingNode:
    """The file's top-level mapping, which is empty if the file holds only comments."""
    text = read_text(path, MAX_BYTES)
    if not text.strip():
        raise InputError(f"{path}: is empty; write lines of the form 'key: value'")
    try:
        _check_limits(path, text)
        root = yaml.compose(text, Loader=yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise InputError(_describe(path, error)) from None
    if root is None or is_null(root):
        return MappingNode("", [])
    if not isinstance(root, MappingNode):
        raise InputError(f"{path}: holds no settings; write lines of the form 'key: value'")
    return root


def is_null(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style and node.value.lower() in ("", "~", "null")


def place(path: Path, node: Node | yaml.Event) -> str:
    """The start of a message about `node`."""
    return f"{path}, line {node.start_mark.line + 1}" if node.start_mark else str(path)


def entries(path: Path, mapping: MappingNode) -> dict[str, tuple[Node, Node]]:
    """Each key's node and value, with YAML's `<<` merges applied. A key may stand only once."""
    merged: dict[str, tuple[Node, Node]] = {}
    own: dict[str, tuple[Node, Node]] = {}
    for key, value in mapping.value:
        if not isinstance(key, ScalarNode):
            raise InputError(f"{place(path, key)}: a key must be a plain name")
        if key.value == "<<":
            for source in value.value if isinstance(value, SequenceNode) else [value]:
                if not isinstance(source, MappingNode):
                    raise InputError(f"{place(path, key)}: '<<' must be followed by the alias of a section")
                merged = entries(path, source) | merged
        elif key.value in own:
            first = own[key.value][0].start_mark.line + 1
            raise InputError(f"{place(path, key)}: {shorten(key.value)} already stands on line {first}; keep one")
        else:
            own[key.value] = (key, value)
    return merged | own


def _check_limits(path: Path, text: str) -> None:
    """Walk the parser's events, which refuses a runaway file before anything is built from it."""
    values = 0
    open_collections: list[tuple[str | None, int]] = []
    anchored: dict[str | None, int] = {}
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        where = place(path, event)
        if (tag := getattr(event, "tag", None)) and tag not in _STANDARD_TAGS:
            raise InputError(f"{where}: the tag {shorten(tag)} is not allowed; write a plain value")
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = open_collections.pop()
            anchored[anchor] = values - start
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_collections):
                raise InputError(f"{where}: the alias {shorten(str(event.anchor))} lies inside what it stands for")
            values += anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
        if len(open_collections) > MAX_NESTING:
            raise InputError(f"{where}: nested deeper than the limit of {MAX_NESTING} levels")
        if values > MAX_VALUES:
            raise InputError(f"{where}: more than the limit of {MAX_VALUES} values, counting what aliases stand for")


def _describe(path: Path, error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{path}: not valid YAML ({str(error).splitlines()[0]}); save it as plain text in UTF-8"
    where = f"{path}, line {error.problem_mark.line + 1}"
    if "'\\t'" in str(error.problem):
        return f"{where}: YAML does not allow a tab here; use spaces"
    cause = " ".join(" ".join(filter(None, (error.context, error.problem))).split())
    return f"{where}: not valid YAML ({cause}); check the indentation, brackets and quotes"
