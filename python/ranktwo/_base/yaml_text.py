"""YAML as plain data with line numbers, built from PyYAML's events so that no tag can run code."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import yaml

from .errors import RanktwoError
from .text import MIB, FilePath, decode, parse_number, quoted, read_bytes

MAX_YAML_BYTES = 2 * MIB
MAX_NESTING = 32
MAX_ALIASES = 1000
MAX_VALUES = 200_000  # with aliases expanded

KeyPath: TypeAlias = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE_NUMBER = re.compile(r"[-+]?(?:[0-9]{1,100}|[0-9]{1,3}(?:_[0-9]{3}){1,30})")
_STANDARD_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {_STANDARD_TAG + name for name in ("str", "int", "float", "bool", "seq", "map")}
_HINTS = {
    "escape": "write a Windows path with / or in single quotes",
    "mapping values": "check the indentation, and put quotes around text that holds ': '",
    "expected ':'": "a key needs a colon and a space after it",
    "<block end>": "check the indentation",
}


def load_yaml(path: FilePath) -> tuple[dict[str, Any], dict[KeyPath, int]]:
    """The top-level mapping, and the line (from 1) of each path of keys and list positions."""
    text, guessed_encoding = decode(read_bytes(path, MAX_YAML_BYTES), path)
    root = _Composer(path, _without_tabs(text, path), guessed_encoding).document()
    if root is None or not isinstance(root.content, dict):
        raise RanktwoError(
            f"{path}: the file must hold 'key: value' lines, with a space after each colon"
        )
    lines: dict[KeyPath, int] = {}
    return _plain(root, (), lines), lines


@dataclass(frozen=True)
class _Node:
    """A YAML value with its line. `size` counts the values in it, and `height` its nesting."""

    content: Any  # a scalar, a list of nodes, or a dict of key -> (line, node)
    line: int
    size: int = 1
    height: int = 0


def _plain(node: _Node, where: KeyPath, lines: dict[KeyPath, int]) -> Any:
    """The node as plain dicts, lists and scalars. It records each key's line in `lines`."""

    def child(key: str | int, line: int, value: _Node) -> Any:
        lines[*where, key] = line
        return _plain(value, (*where, key), lines)

    if isinstance(node.content, dict):
        return {key: child(key, *entry) for key, entry in node.content.items()}
    if isinstance(node.content, list):
        return [child(index, item.line, item) for index, item in enumerate(node.content)]
    return node.content


def _without_tabs(text: str, path: FilePath) -> str:
    if indented := re.search(r"^ *\t[ \t]*[^#\s]", text, re.MULTILINE):
        line = text.count("\n", 0, indented.start()) + 1
        raise RanktwoError(f"{path}, line {line}: indented with a tab; YAML needs spaces")
    return text.replace("\t", " ")  # PyYAML refuses them even where YAML allows them


def _scalar_value(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _WHOLE_NUMBER.fullmatch(word):
        return int(word)
    if re.fullmatch(r"[-+]?\.(inf|nan)", word):
        return float(word.replace(".", ""))
    number = parse_number(word) if re.search(r"\d", word) else None
    return text if number is None else number


def _events(text: str, path: FilePath) -> Iterator[Any]:
    try:
        yield from yaml.parse(text, Loader=yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        parts = [f"{path}, line {line}: not valid YAML: {error.problem}"]
        if error.context_mark and error.context_mark.line + 1 != line:
            parts.append(f"{error.context} that starts on line {error.context_mark.line + 1}")
        parts += [hint for sign, hint in _HINTS.items() if sign in str(error.problem)]
        raise RanktwoError("; ".join(parts)) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # characters that do not exist
        raise RanktwoError(f"{path}: not valid YAML: {error}") from error


class _Composer:
    """Builds nodes from events, and stops at the first that passes a limit."""

    def __init__(self, path: FilePath, text: str, guessed_encoding: bool) -> None:
        self._path, self._guessed_encoding = path, guessed_encoding
        self._events = _events(text, path)
        self._anchors: dict[str, _Node] = {}
        self._alias_count = self._value_count = 0

    def document(self) -> _Node | None:
        root = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, depth=0)
                if node.content is None:
                    continue
                if root is not None:
                    self._refuse(node.line, "a second document starts; remove the '---' above it")
                root = node
        return root

    def _refuse(self, line: int, problem: str) -> NoReturn:
        raise RanktwoError(f"{self._path}, line {line}: {problem}")

    def _node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            node = self._alias(str(event.anchor), line)
            self._count(node.size, depth + node.height, line)
            return node
        self._count(1, depth, line)
        if event.tag is not None and event.tag not in _HARMLESS_TAGS:
            tag = event.tag.replace(_STANDARD_TAG, "!!")
            self._refuse(line, f"the tag {quoted(tag)} is not supported; write a plain value")
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(self._scalar(event, line), line)
        else:
            node = self._collection(event, depth, line)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count(self, values: int, depth: int, line: int) -> None:
        self._value_count += values
        if depth > MAX_NESTING:
            self._refuse(line, f"nested deeper than the limit of {MAX_NESTING} levels")
        if self._value_count > MAX_VALUES:
            self._refuse(line, f"more than the limit of {MAX_VALUES:,} values, aliases included")

    def _alias(self, anchor: str, line: int) -> _Node:
        self._alias_count += 1
        if self._alias_count > MAX_ALIASES:
            self._refuse(line, f"more than the limit of {MAX_ALIASES} aliases")
        if anchor not in self._anchors:
            self._refuse(line, f"the alias *{anchor} needs a complete value &{anchor} above it")
        return self._anchors[anchor]

    def _scalar(self, event: Any, line: int) -> Any:
        if self._guessed_encoding and not event.value.isascii():
            self._refuse(
                line, f"{quoted(event.value)} is in an unknown code page; save the file as UTF-8"
            )
        is_text = event.tag == _STANDARD_TAG + "str" if event.tag else bool(event.style)
        return event.value if is_text else _scalar_value(event.value)

    def _collection(self, start: Any, depth: int, line: int) -> _Node:
        is_mapping = isinstance(start, yaml.MappingStartEvent)
        items: list[_Node] = []
        entries: dict[str, tuple[int, _Node]] = {}
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            if is_mapping:
                key, key_line = self._key(event, entries)
                entries[key] = key_line, self._node(next(self._events), depth + 1)
                items.append(entries[key][1])
            else:
                items.append(self._node(event, depth + 1))
        size = 1 + sum(item.size for item in items)
        height = 1 + max((item.height for item in items), default=0)
        return _Node(self._merged(entries) if is_mapping else items, line, size, height)

    def _key(self, event: Any, earlier: dict[str, tuple[int, _Node]]) -> tuple[str, int]:
        line = event.start_mark.line + 1
        if not isinstance(event, yaml.ScalarEvent):
            self._refuse(line, "a key must be a name, not a list, a mapping or an alias")
        if event.value in earlier:
            self._refuse(
                line,
                f"duplicate key {quoted(event.value)}, first given on line "
                f"{earlier[event.value][0]}; keep one of them",
            )
        return event.value, line

    def _merged(self, entries: dict[str, tuple[int, _Node]]) -> dict[str, tuple[int, _Node]]:
        """The entries with those of a merge key, <<, added. The mapping's own keys win."""
        if "<<" not in entries:
            return entries
        line, merged = entries.pop("<<")
        for source in merged.content if isinstance(merged.content, list) else [merged]:
            if not isinstance(source.content, dict):
                self._refuse(line, "'<<' merges mappings only")
            entries = source.content | entries
        return entries
