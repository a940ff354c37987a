"""How the API reference reads the source: an extension of Griffe, which mkdocstrings uses."""

import re
from typing import Any

import griffe

_EXAMPLE = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)
_SEVERAL_NAMES = re.compile(r"^    \w+(, \w+)+:", re.MULTILINE)
_RECORDS = {"NamedTuple", "Flag", "IntEnum"}


class Docstrings(griffe.Extension):
    """Show what the source says in doctests, comments and help texts."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Fence the examples, and keep "a, b: text" from being read as a name and its type."""
        if obj.docstring:
            text = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            obj.docstring.value = _SEVERAL_NAMES.sub(lambda m: m[0].replace(", ", ",\xa0"), text)

    def on_attribute_instance(self, *, node: Any, attr: griffe.Attribute, **_: Any) -> None:
        """Give a field of `Options` its default and help, and keep constants out of signatures."""
        if isinstance(attr.value, griffe.ExprCall) and str(attr.value.function) == "_option":
            attr.value = attr.value.arguments[0]
            attr.docstring = griffe.Docstring(node.value.args[2].value, parent=attr)
        if str(attr.annotation) == "ClassVar":
            attr.labels.discard("instance-attribute")

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        """List the fields of a named tuple or an enumeration, each with its comment."""
        is_record = _RECORDS.intersection(map(str, cls.bases))
        if not is_record or not cls.docstring or "Attributes:" in cls.docstring.value:
            return
        cls.docstring.value += "\n\nAttributes:"
        for name, member in cls.attributes.items():
            if not member.docstring:
                cls.docstring.value += f"\n    {name}: {member.lines[-1].partition('  # ')[2]}"
