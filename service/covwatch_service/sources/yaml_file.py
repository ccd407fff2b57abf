"""Reading a YAML file of settings, with its secrets kept elsewhere."""

import os
import re
from pathlib import Path
from typing import Any

import yaml

_REFERENCE = re.compile(r"\$(\$?)\{(file:[^}]+|[A-Za-z_]\w*)\}")
_NAMED = re.compile(r"""\b(alias|tag|handle) ['"].*""")


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, which YAML would settle in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        None, None, "this key is given twice", key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """YAML takes a password 0123 for 83. It stays text, which a number's field still reads."""
        value = super().construct_object(node, deep)
        return node.value if type(value) in (int, float) and str(value) != node.value else value


def read_mapping(path: Path) -> dict[str, Any]:
    """The file's fields, with `${NAME}` and `${file:PATH}` filled in everywhere but in queries.

    Raises:
        ValueError: It names the place, and quotes nothing from the file.
    """
    try:
        fields = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise ValueError(f"{error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        # A password that starts with * or ! is taken for an alias or a tag, and would be quoted.
        problem = _NAMED.sub(r"\1. Put text that starts with * or ! in quotes", error.problem or "")
        raise ValueError(f"{line}{problem}.") from None
    except (yaml.YAMLError, RecursionError, ValueError, LookupError, AttributeError):
        raise ValueError("it is not YAML.") from None
    if not isinstance(fields, dict):
        raise ValueError("it must hold fields, such as `sources: []`.")
    try:
        return dict(_filled(fields, path.parent))
    except RecursionError:
        raise ValueError("an alias in it refers to itself.") from None


def _filled(value: Any, folder: Path) -> Any:
    if isinstance(value, dict):
        # PromQL has a ${name} of its own, in label_replace.
        return {k: v if k == "queries" else _filled(v, folder) for k, v in value.items()}
    if isinstance(value, list):
        return [_filled(each, folder) for each in value]
    if isinstance(value, str):
        return _REFERENCE.sub(lambda found: _resolved(found, folder), value)
    return value


def _resolved(reference: re.Match[str], folder: Path) -> str:
    escaped, name = reference.groups()
    if escaped:
        return reference[0][1:]
    if not name.startswith("file:"):
        if name not in os.environ:
            raise ValueError(f"the variable {name} is not set.")
        return os.environ[name]
    path = folder / name.removeprefix("file:")
    try:
        return path.read_text("utf-8").strip()
    except (OSError, UnicodeError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', 'it is not text')}.") from None
