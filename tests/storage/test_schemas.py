"""What is stored keeps its names, whatever the classes and their fields are called.

`stored-names.json` came from the first release that wrote version 2. Add to it, and change nothing.
"""

import dataclasses
import importlib
import json
import re
import shutil
import sys
import zipfile
from pathlib import Path

import jax
import pytest

import smdp_jax as sj
from smdp_jax.api.train import prepare_training
from smdp_jax.base.schemas import SCHEMAS, stored_fields
from smdp_jax.sweeps import digests, kept_policies
from smdp_jax.training.train import start_run
from tests.sweeps import subjects

SAMPLES = Path(__file__).parents[1] / "samples"
RELEASED = json.loads((SAMPLES / "stored-names.json").read_text())
PAIRS = subjects.pairs(sj)
# Attributes of each kind of record, by today's names. None may be a word that another library or a
# module uses too, or that these tests call.
RENAMED_FIELDS = """
    closes_cheaper protected costs window interval routes rank menu votes usual_prices response
    purchase_probabilities typical_show_probability state_vector shaped_reward rounds_done
    preferences penalty architecture moments to_come stairs offset state_is seen_through
    probabilities cumulative successors coarse init_fn action_count situation corners time_left
    inner traits J Q tried tracked critic_memory averaged updates actor averages novelty totals
    rounds episode_steps episode_return
"""


def all_schemas(package):
    """A schema is registered when its module is imported."""
    for path in Path(package.__file__).parent.rglob("*.py"):
        if re.search("^@stored", path.read_text(), re.MULTILINE):
            parts = path.relative_to(Path(package.__file__).parents[1]).with_suffix("").parts
            importlib.import_module(".".join(parts))
    registry = importlib.import_module(f"{package.__name__}.base.schemas").SCHEMAS
    return {cls: x for cls, x in registry.items() if cls.__module__.startswith(package.__name__)}


OUR_SCHEMAS = all_schemas(sj)


def attributes(cls):
    return (
        [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else cls._fields
    )


def classes_in(tree):
    """Of the pytree's nodes."""
    found, pending = set(), [jax.tree.structure(tree)]
    while pending:
        node = pending.pop()
        found |= {node.node_data()[0]} if node.node_data() else set()
        pending += node.children()
    return found


def test_every_field_of_a_stored_record_has_a_stored_name():
    for cls, schema in OUR_SCHEMAS.items():
        assert sorted(schema.attributes.values()) == sorted(attributes(cls)), cls


def test_released_names_stay_and_later_ones_are_marked_as_added():
    today = {s.name: s.attributes.keys() - {*s.added} for s in OUR_SCHEMAS.values()}
    assert len(today) == len(OUR_SCHEMAS)
    for name, fields in RELEASED["records"].items():
        assert today[name] == set(fields.split()), name


@pytest.mark.parametrize("name", PAIRS)
def test_every_record_of_ours_in_a_sweep_has_a_schema(name):
    state = jax.eval_shape(start_run, jax.random.key(0), *prepare_training(*PAIRS[name]))
    met = classes_in((PAIRS[name], state, kept_policies.kept_shapes(*PAIRS[name])))
    ours = {cls for cls in met if cls.__module__.startswith("smdp_jax.")}
    assert ours and ours - SCHEMAS.keys() == set()


@pytest.fixture(scope="module")
def renamed(tmp_path_factory):
    """A copy of the package in which the modules, stored classes and many fields have new names."""
    fields = RENAMED_FIELDS.split()
    home = tmp_path_factory.mktemp("renamed")
    classes = {cls.__name__ for cls in OUR_SCHEMAS} - {*sj.__all__}
    names = {*fields, *classes, "smdp_jax"}
    word = re.compile(r'""".*?"""|"[^"\n]*"|\w+', re.DOTALL)  # a string is left whole

    def rename(found):
        return f"{found[0]}_2" if found[0] in names else found[0]

    def keep_stored_name(found):
        name, _, attribute = found[0].partition("=")
        return f"{name}={attribute or name}_2" if (attribute or name) in fields else found[0]

    def update_schema(found):
        words = re.sub(r"[\w=]+", keep_stored_name, found[2])
        return found[1] + words

    package = shutil.copytree(Path(sj.__file__).parent, home / "smdp_jax_2")
    for path in package.rglob("*.py*"):
        if path.suffix != ".pyc":
            text = word.sub(rename, path.read_text())
            text = re.sub(r'(@stored\(\s*"\w+",\s*fields=)((?:\s*"[^"]*")+)', update_schema, text)
            path.write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(home)
        copy = importlib.import_module("smdp_jax_2")
        there = all_schemas(copy)
        assert not classes & {cls.__name__ for cls in there}
        assert {f"{f}_2" for f in fields} <= {name for cls in there for name in attributes(cls)}
        yield copy
    for name in [name for name in sys.modules if name.startswith("smdp_jax_2")]:
        del sys.modules[name]


@pytest.fixture(params=["as it is", "renamed"])
def package(request):
    return request.getfixturevalue("renamed") if request.param == "renamed" else sj


def test_sweeps_keep_their_digests_and_the_names_of_their_arrays(package):
    api, schemas, digests, kept_policies, train = (
        importlib.import_module(f"{package.__name__}.{name}")
        for name in (
            "api.train",
            "base.schemas",
            "sweeps.digests",
            "sweeps.kept_policies",
            "training.train",
        )
    )

    def names(tree):
        leaves = schemas.stored_leaves(tree)
        return " ".join(sorted(leaf.name for leaf in leaves if not leaf.added))

    for name, pair in (PAIRS if package is sj else subjects.pairs(package)).items():
        state = jax.eval_shape(train.start_run, jax.random.key(0), *api.prepare_training(*pair))
        arrays = {"checkpoint": names(state), "kept": names(kept_policies.kept_shapes(*pair))}
        assert digests.describe_subject(*pair) | arrays == RELEASED["sweeps"][name], name


def test_policy_files_are_written_as_they_were_read(package, tmp_path):
    def members(path):
        with zipfile.ZipFile(path) as archive:
            found = {name: archive.read(name) for name in archive.namelist()}
        return found | {"header.json": json.dumps(json.loads(found["header.json"])["policy"])}

    for path in sorted(SAMPLES.glob("policies-*/*.policy")):
        package.save_policy(tmp_path / "again", package.load_policy(path))
        assert members(tmp_path / "again") == members(path), path.name


def test_a_field_that_a_policy_gained_is_stored_only_where_it_is_used(monkeypatch):
    schema = SCHEMAS[sj.TablePolicy]._replace(added=("view",))
    monkeypatch.setitem(SCHEMAS, sj.TablePolicy, schema)
    assert stored_fields(sj.TablePolicy(1)) == {"preferences": 1}
    assert stored_fields(sj.TablePolicy(1, 2)) == {"preferences": 1, "view": 2}


def test_a_user_s_classes_go_by_their_own_names():
    def known(name, field, base=sj.Learner):
        cls = dataclasses.make_dataclass(name, [(field, float, 0.5)], bases=(base,), frozen=True)
        return digests.describe_content(cls() if base is sj.Learner else cls(1.0))

    assert known("Mine", "rate") == ["Mine", {"rate": 0.5}]
    assert known("Recipe", "step") == ["Recipe", {"step": 0.5}]
    assert known("Mine", "rate", sj.TablePolicy) == ["Mine", {"preferences": 1.0, "rate": 0.5}]
