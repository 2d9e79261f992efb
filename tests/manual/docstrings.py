"""A Griffe extension, by which the reference reads the docstrings as `help()` shows them."""

import inspect
import re

import griffe

_SHARED_ENTRY = re.compile(r"^( +)(\w+(?:, \w+)+)(:.*(?:\n\1 .*)*)", re.MULTILINE)
_SECTION_WITHOUT_GAP = re.compile(r"(?<=\S)\n(?=(Args|Attributes|Keyword Args|Returns|Raises):\n)")


def _one_entry_each(shared):
    indent, names, text = shared.groups()
    return "\n".join(f"{indent}{name}{text}" for name in names.split(", "))


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        text = obj.docstring.value
        if obj.is_function and any(str(each.value) == "takes_run_options" for each in obj.decorators):
            text = inspect.getdoc(griffe.dynamic_import(obj.path))  # the decorator adds the keywords' entries
        # Griffe would read "seed, trial: ..." as one name and its type.
        obj.docstring.value = _SECTION_WITHOUT_GAP.sub("\n\n", _SHARED_ENTRY.sub(_one_entry_each, text))
