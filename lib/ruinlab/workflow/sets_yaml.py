"""YAML files of parameter sets, read as far as a set can go and no further.

A file is a list of sets, a set maps names to values, and a value is text or a list of texts.
Nothing deeper is followed, so aliases cannot multiply a small file into a huge one. Scalars stay
text, since YAML's own rules make 1e-3 a word, 010 eight and 1:30 ninety.
"""

import yaml

Texts = dict[str, str | list[str | None] | None]

_STANDARD = "tag:yaml.org,2002:"
_MERGE = f"{_STANDARD}merge"
_NULL = f"{_STANDARD}null"
_MOST_VALUES = 5_000_000  # fifty for each set of the largest sweep
_DEEPEST = 50  # brackets within brackets; a file of sets needs three, or a few more for merges
_TOO_DEEP = "it is nested too deeply to be a list of sets"


def parse(text: str) -> list[Texts]:
    """The sets in the documents of a YAML or JSON text, with merge keys carried out."""
    reader = _Reader()
    try:
        documents = list(yaml.compose_all(text, _Shallow))
        return [reader.mapping(node) for document in documents for node in _listed(document)]
    except yaml.YAMLError as error:
        raise ValueError(f"it is not valid YAML: {' '.join(str(error).split())}") from None
    except RecursionError:  # depth by indentation, or a long chain of merges
        raise ValueError(_TOO_DEEP) from None


class _Shallow(yaml.SafeLoader):
    """Stops at deep brackets as it scans them: PyYAML would need seconds to reach its own limit."""

    def fetch_flow_collection_start(self, token: type[yaml.Token]) -> None:
        if self.flow_level >= _DEEPEST:
            raise ValueError(_TOO_DEEP)
        super().fetch_flow_collection_start(token)


class _Reader:
    """Reads each mapping once, however many aliases name it, and counts the values handled."""

    def __init__(self) -> None:
        self._read: dict[yaml.Node, Texts | None] = {}  # None while a mapping is being read
        self._values = 0

    def mapping(self, node: yaml.Node) -> Texts:
        if isinstance(node, yaml.SequenceNode):
            raise ValueError(f"{_line(node)} holds a list in a list: no set, and no plain value")
        if not isinstance(node, yaml.MappingNode):
            example = "as in '- premium: 1.5'"
            raise ValueError(f"{_line(node)} holds no set: it must be names with values, {example}")
        if node not in self._read:
            self._read[node] = None
            self._read[node] = self._merged(_untagged(node))
        if (texts := self._read[node]) is None:
            raise ValueError(f"the set at {_line(node)} is merged into itself")
        self._count(sum(len(each) if isinstance(each, list) else 1 for each in texts.values()))
        return texts

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > _MOST_VALUES:
            raise ValueError("it holds millions of values, counting those of its aliases")

    def _merged(self, node: yaml.Node) -> Texts:
        """A set's own values come first, then those of the sets after `<<`, in their order."""
        own: Texts = {}
        inherited: Texts = {}
        for key, value in node.value:
            if key.tag == _MERGE:
                for source in _listed(value):
                    inherited = self.mapping(source) | inherited
            elif not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"{_line(key)} has a list or a mapping where a name should be")
            elif key.value in own:
                raise ValueError(f"the set at {_line(node)} names a parameter twice")
            else:
                own[key.value] = self._value(value)
        return inherited | own

    def _value(self, node: yaml.Node) -> str | list[str | None] | None:
        if isinstance(node, yaml.SequenceNode):
            self._count(len(node.value))
            return [_scalar(item) for item in _listed(node)]
        return _scalar(node)


def _listed(node: yaml.Node) -> list[yaml.Node]:
    """The items of a list; anything else is a list of itself, and null an empty one."""
    if isinstance(node, yaml.SequenceNode):
        return _untagged(node).value
    return [] if node.tag == _NULL else [node]


def _scalar(node: yaml.Node) -> str | None:
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError(f"{_line(node)} holds no plain value")
    return None if node.tag == _NULL else _untagged(node).value


def _untagged(node: yaml.Node) -> yaml.Node:
    if not node.tag.startswith(_STANDARD) or "python" in node.tag:
        raise ValueError(f"{_line(node)} holds no plain value")
    return node


def _line(node: yaml.Node) -> str:
    return f"line {node.start_mark.line + 1}"
