"""A program that was written for any release still works. Each JSON file holds one's surface."""

import contextlib
import inspect
import json
import typing
from pathlib import Path

import pytest

import smdp_jax as sj
from tests.promises import public_surface

RELEASES = {x.stem: json.loads(x.read_text()) for x in sorted(Path(__file__).parent.glob("*.json"))}
# What `**` stands for in every function that reads a table.
READING = "columns", "encoding", "decimal", "date_order", "sheet", "statuses", "where"


def promised(part):
    """Every release's entries of one part, as (release, name, entry)."""
    return [(release, *entry) for release, all_ in RELEASES.items() for entry in all_[part].items()]


def positional_names(words):
    end = min((words.index(mark) for mark in ("*", "**") if mark in words), default=len(words))
    return [word.partition("=")[0] for word in words[:end]]


def accepted_keywords(signature):
    """The parameters, and the fields of the TypedDict that `**options` unpacks."""
    names = set(signature.parameters)
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            (options,) = typing.get_args(parameter.annotation)
            names |= options.__annotations__.keys()
    return names


def test_every_call_still_binds_and_keeps_its_defaults():
    for release, name, old in promised("signatures"):
        assert name in sj.__all__, (release, name)
        if not old:
            continue
        new = public_surface.list_parameters(getattr(sj, name))
        positional = positional_names(old)
        assert positional_names(new)[: len(positional)] == positional, (release, name)

        # A signature can be replaced, so look at what the code takes by position as well.
        if inspect.isfunction(function := inspect.unwrap(getattr(sj, name))):
            code = function.__code__
            assert [*code.co_varnames[: code.co_argcount]][: len(positional)] == positional, name

        signature = inspect.signature(getattr(sj, name))
        named = [word for word in old if word not in ("*", "**")]
        signature.bind(**{word: None for word in named if "=" not in word})
        assert set(READING) <= accepted_keywords(signature) or "**" not in old, (release, name)
        # Each is still in the signature itself, where `help` shows it, and keeps its default.
        for word in named:
            assert word in (new if "=" in word else signature.parameters), (release, name, word)


def test_every_flag_is_still_offered():
    for release, command, flags in promised("flags"):
        assert set(flags) <= set(public_surface.list_flags(command)), (release, command)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("surface")):
        public_surface.write_inputs()
        outputs = {name: public_surface.run_line(name) for name in public_surface.LINES}
        return outputs, public_surface.make_results()


def test_json_keys_files_columns_and_attributes_are_all_still_there(today):
    outputs, results = today
    missing = []
    for release, line, old in promised("outputs"):
        new = outputs[line]
        assert new, f"{line} is refused, and {release} ran it"
        missing += [(release, line, key) for key in old["keys"] if key not in new["keys"]]
        for file, columns in old["files"].items():
            # A program may read columns by position, so the old ones keep their order.
            kept = [column for column in new["files"].get(file, ()) if column in columns]
            if file not in new["files"] or kept != columns:
                missing.append((release, line, file))
    for release, call, names in promised("attributes"):
        missing += [(release, call, name) for name in names if not hasattr(results[call], name)]
    assert not missing
