"""The YAML files that people edit by hand, in whatever form their editor saved them."""

import difflib
import os
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import yaml

from davs3.errors import SetupError


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, where PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(path: Path) -> dict[Any, Any]:
    """A file that holds a mapping, in UTF-8, or in UTF-16 with a byte-order mark."""
    try:
        data = path.read_bytes()
        content = yaml.load(data, _Loader)
    except OSError as error:
        raise SetupError(f"cannot read {path}: {error.strerror}; check the path") from error
    except yaml.MarkedYAMLError as error:
        where = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = f"{error.problem}; {_remedy(data, error.problem or '')}"
        raise SetupError(f"{path}{where} is not valid YAML: {problem}") from error
    except yaml.YAMLError as error:
        raise SetupError(f"{path} is not text in UTF-8 or UTF-16; save it as UTF-8") from error
    except ValueError as error:
        raise SetupError(f"{path} holds an impossible value ({error}); quote it") from error
    return as_mapping(content, str(path))


def _remedy(data: bytes, problem: str) -> str:
    if "'\\t'" in problem:
        return "indent with spaces, not tabs"
    if "\N{NO-BREAK SPACE}".encode() in data:
        return "replace the file's no-break spaces with plain ones"
    return "correct that line or the one before"


def as_mapping(value: object, what: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, dict):
        raise SetupError(f"{what} must be lines of 'name: value'")
    return value or {}


def refuse_unknown(given: Mapping[Any, Any], known: Collection[str], where: str) -> None:
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower().replace("-", "_"), known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
            raise SetupError(f"unknown setting {key!r} in {where}; {hint}")


def create_yaml(path: Path, content: Mapping[str, Any]) -> bool:
    """Make a file in one step, for its owner's eyes only. False if there already is one."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".") as draft:
            yaml.safe_dump(content, draft, encoding="utf-8", allow_unicode=True, sort_keys=False)
            draft.flush()
            os.fsync(draft.fileno())
            os.link(draft.name, path)
    except OSError as error:
        if os.path.lexists(path):
            return False
        raise SetupError(f"cannot write {path}: {error.strerror}; check its folder") from error
    return True
