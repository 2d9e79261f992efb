"""MkDocs hooks, which add the pages that are not in docs/: those at the project's root, and the reference."""

import json
import posixpath
import re
from importlib import import_module
from pathlib import Path

import typer
from mkdocs.structure.files import File

from experiments.cli.app import app
from tests.release.interface import MADE, PACKAGES, documented

ROOT = Path(__file__).parents[2]
ROOT_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


def package_page(package):
    """The reference of a package: each name of its `__all__`, with the members that python.md makes public."""
    module, members = import_module(package), documented()
    parts = [f"# `{package}`", module.__doc__, "[Python](../python.md) has examples, and says which names are public."]
    for name in sorted(module.__all__, key=str.lower):
        listed = re.findall(r"\w+(?=(?:, \w+)*:)", getattr(module, name).__doc__ or "")  # under its "Attributes:"
        others = [member for member in members[f"{package}.{name}"] if member not in listed] or False
        options = {"members": others, "inherited_members": others, "merge_init_into_class": name in MADE}
        parts.append(f"::: {package}.{name}\n    options: {json.dumps(options)}")
    return "\n\n".join(parts)


def _help_row(flag, meaning):
    cells = [f"`{flag}`", meaning.replace("<", "&lt;").replace("|", r"\|").replace("[", r"\[")]
    return f"| {' | '.join(cells)} |"


def commands_page():
    """The reference of the command line, from the text of each --help."""
    group = typer.main.get_command(app)
    parts = ["# Commands", group.help, "`calibench COMMAND --help` prints the same as this page."]
    for name, command in group.commands.items():
        context = typer.Context(command, info_name=name)
        usage = " ".join(["calibench", name, *command.collect_usage_pieces(context)])
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        table = ["| Argument | Meaning |", "|---|---|", *(_help_row(*record) for record in records)]
        parts += [f"## `{name}`", command.help, f"```sh\n{usage}\n```", "\n".join(table)]
    return "\n\n".join(parts)


def on_files(files, config):
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in ROOT_PAGES.items()}
    pages |= {
        f"reference/{package}.md": package_page(package) for package in PACKAGES if import_module(package).__all__
    }
    pages["reference/commands.md"] = commands_page()
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))


def on_page_markdown(markdown, page, **_):
    """Links are written for the project's tree, as a Git host shows it. This turns them into those of the site."""
    folder = posixpath.dirname(page.file.src_uri)
    source_folder = "" if page.file.src_uri in ROOT_PAGES.values() else posixpath.join("docs", folder)

    def on_site(link):
        path = posixpath.normpath(posixpath.join(source_folder, link[0]))
        return posixpath.relpath(ROOT_PAGES.get(path, path.removeprefix("docs/")), folder or ".")

    markdown = re.sub(r"(?m)^(\*\*.*\*\*)\n(?=- )", r"\1\n\n", markdown)  # only a Git host needs no gap before a list
    return re.sub(r"(?<=\]\()[\w./-]+(?=[#)])", on_site, markdown)
