"""The manual is run, not only read."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest

from sae_cli.main import COMMANDS, main
from sae_core import Product

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")]
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda p: str(p.relative_to(ROOT)))


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def commands(text):
    """The arguments of each `sae` command in a shell block."""
    for line in text.replace("\\\n", " ").splitlines():
        if match := re.match(r"(?:\w+=\S+ |uv run )*sae (.*)", line):
            words = shlex.split(match[1], comments=True)
            yield words[: min((i for i, w in enumerate(words) if w in (">", "|")), default=None)]


@each_page
def test_products_commands_links_and_benchmarks_are_real(page):
    text = page.read_text("utf-8")
    for _, block in blocks(page, "toml"):
        if re.match(r"(#.*\n)*name =", block):
            assert Product.from_toml(block).name
    for _, block in blocks(page, "sh"):
        for name, *arguments in commands(block):
            context = click.Context(main)
            command = main.get_command(context, name)
            assert command, name
            command.make_parser(click.Context(command)).parse_args(arguments)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for name in re.findall(r"benchmarks\.([a-z_]+)", text):
        assert (ROOT / f"benchmarks/{name}.py").exists(), name


@pytest.mark.parametrize("file", sorted(ROOT.glob("examples/*/*.toml")), ids=lambda p: p.name)
def test_examples_are_valid(file):
    assert Product.from_toml(file.read_text("utf-8")).title


def test_the_references_are_complete():
    schema = Product.model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    assert not keys - set(re.findall(r"\w+", (ROOT / "docs/product.md").read_text("utf-8")))
    listed = re.findall(r"^\| `sae (\w+)", (ROOT / "docs/commands.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(COMMANDS)


def test_the_python_page_runs():
    names = {}
    for _, block in blocks(ROOT / "docs/python.md", "python"):
        exec(block, names)
    assert names["result"].estimates["basis"].tolist() == ["model"] * 6 + ["synthetic"]


def test_the_tutorial_runs(sae, tmp_path, prefect_api, sae_process):
    shutil.copy(ROOT / "examples/tutorial/counties.csv", tmp_path)
    for language, block in blocks(ROOT / "docs/tutorial.md", "sh", "toml"):
        if language == "toml":
            (tmp_path / "poverty.toml").write_text(block)
            continue
        for arguments in commands(block):
            if arguments[0] != "serve":  # it runs until stopped, and has tests of its own
                done = sae_process(*arguments, cwd=tmp_path, env={"PREFECT_API_URL": prefect_api})
                assert done.returncode == 0, done.stderr
    query = "SELECT version, count(*) AS areas FROM published.estimates GROUP BY 1"
    assert sae("sql", query, "--format", "csv").stdout.split() == ["version,areas", "2,44"]
