"""What Griffe, which reads the docstrings for the reference, cannot see by itself."""

import re
from typing import Any

import griffe


class Fields(griffe.Extension):
    """Describes a class by its fields, from their `#:` comments and their types."""

    def on_attribute_instance(self, *, attr: griffe.Attribute, agent: Any, **_: Any) -> None:
        lines, comment = agent.code.splitlines(), []
        for line in reversed(lines[: attr.lineno - 1]):
            if not line.lstrip().startswith("#:"):
                break
            comment.insert(0, line.lstrip()[2:].strip())
        comment += re.findall(r"  #: (.*)", lines[attr.endlineno - 1])
        if str(attr.annotation) == f"Literal[{attr.value}]":
            comment = ["Names this kind in a dict or a file."]
        if comment and not attr.docstring:
            attr.docstring = griffe.Docstring(" ".join(comment), parent=attr)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        lineage = [*reversed(cls.mro()), cls]
        fields = {own.name: own for each in lineage for own in _fields(each)}
        is_spec = any(each.path == "qenvs.spec.Spec" for each in lineage[:-1])
        if is_spec:
            signature = griffe.Parameters(
                griffe.Parameter("self"), *map(_argument, fields.values())
            )
            cls.set_member("__init__", griffe.Function("__init__", parameters=signature))
        if cls.docstring:
            _list_fields(cls.docstring, "Args" if is_spec else "Attributes", fields)
            if "\nAttributes:" in cls.docstring.value and "dataclass" in cls.labels:
                cls.members.pop("__init__", None)  # a result is read, not built


def _fields(cls: griffe.Class) -> list[griffe.Attribute]:
    return [
        member
        for name, member in cls.members.items()
        if isinstance(member, griffe.Attribute) and member.annotation
        if "instance-attribute" in member.labels and not name.startswith("_")
    ]


def _argument(field: griffe.Attribute) -> griffe.Parameter:
    """A field with a converter is shown with the type that it takes, not the one that it keeps."""
    kind, default = field.annotation, field.value
    if isinstance(default, griffe.ExprCall) and str(default.function) in ("Field", "converted"):
        given = {each.name: each.value for each in default.arguments}
        kind = given["converter"].slice if "converter" in given else kind
        default = given.get("default")
    keyword = griffe.ParameterKind.keyword_only
    return griffe.Parameter(field.name, annotation=kind, default=default, kind=keyword)


def _list_fields(docstring: griffe.Docstring, title: str, fields: dict[str, Any]) -> None:
    rows = [f"    {name}: {own.docstring.value}" for name, own in fields.items() if own.docstring]
    if rows and f"\n{title}:" not in docstring.value:
        before, *example = re.split(r"(?=\n\nExamples?:)", docstring.value)
        docstring.value = "\n".join([before, f"\n{title}:", *rows]) + "".join(example)


class Examples(griffe.Extension):
    """Has each `Example:` shown as a Python session, which Griffe does only for `Examples:`."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
