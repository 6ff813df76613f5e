"""Describes what users rely on, as JSON, and lists what a later description has lost.

This runs under the release and under today's code, so it uses public names only.
"""

import csv
import dataclasses
import inspect
import json
import math
from pathlib import Path

import click
import netCDF4
import numpy as np
import pyarrow.parquet as pq

import downscaler
from downscaler_cli.main import main

IN_ORDER = ("positional", "fields", "columns")
LOWER_LIMITS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "minProperties")
UPPER_LIMITS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "maxProperties")
ROLES = "date year latitude longitude value site fold species model time start end other"
KEYED_BY_DATA = ("inputs", "rows_dropped", "status")  # entries of run.json


def losses(old, new, where=""):
    """A line for each way in which `new` breaks a user of `old`. Additions break nothing."""
    key = where.rpartition(" > ")[2]
    if isinstance(old, dict) and isinstance(new, dict) and key != "limits":
        lines = []
        for name, value in old.items():
            inner = f"{where} > {name}"
            lines += losses(value, new[name], inner) if name in new else [f"{inner}: is gone"]
        return lines
    if key == "limits":
        kept = all(
            value <= old.get(name, -math.inf)
            if name in LOWER_LIMITS
            else value >= old.get(name, math.inf)
            for name, value in new.items()
        )
    elif key == "required":
        kept = set(new) <= set(old)
    elif isinstance(old, list):
        kept = new[: len(old)] == old if key in IN_ORDER else all(entry in new for entry in old)
    else:
        kept = old == new
    return [] if kept else [f"{where}: was {old}, is {new}"]


def _text(value):
    """As text, a default must stay exactly as it is."""
    return json.dumps(value, default=str)


def api():
    described = {}
    for name in downscaler.__all__:
        thing = getattr(downscaler, name)
        if isinstance(thing, type) and issubclass(thing, Exception):
            bases = [base.__name__ for base in thing.__mro__]
            described[name] = {"bases": bases, "exit_code": thing.exit_code}
        elif dataclasses.is_dataclass(thing):
            fields = [field.name for field in dataclasses.fields(thing)]
            described[name] = {"fields": fields} | _signature(thing)
        elif callable(thing):
            described[name] = _signature(thing)
        else:
            described[name] = {"type": type(thing).__name__}
    return described


def _signature(function):
    every = inspect.signature(function).parameters.values()
    named = [arg for arg in every if arg.kind not in (arg.VAR_POSITIONAL, arg.VAR_KEYWORD)]
    return {
        "positional": [arg.name for arg in named if arg.kind != arg.KEYWORD_ONLY],
        "keywords": [arg.name for arg in named if arg.kind != arg.POSITIONAL_ONLY],
        "required": [arg.name for arg in named if arg.default is arg.empty],
        "defaults": {arg.name: _text(arg.default) for arg in named if arg.default is not arg.empty},
    }


def commands():
    root = click.Context(main, **main.context_settings)
    described = {"downscale": _command(root)}
    for name in main.list_commands(root):
        described[name] = _command(click.Context(main.get_command(root, name), parent=root))
    return described


def _command(context):
    arguments, flags, required = [], {}, []
    for parameter in context.command.get_params(context):
        info = parameter.to_info_dict()
        kind = info["type"]
        limits = {"minimum": kind.get("min"), "maximum": kind.get("max")}
        described = {
            "type": kind["param_type"].removesuffix("Range"),
            "takes": list(kind.get("choices") or kind.get("formats") or ()),
            "limits": {name: limit for name, limit in limits.items() if limit is not None},
            "values": 0 if info.get("is_flag") else info["nargs"],
            "repeats": info["multiple"],
            "default": _text(bool(info["default"]) if info.get("is_flag") else info["default"]),
        }
        if isinstance(parameter, click.Argument):
            arguments.append(parameter.human_readable_name)
            names = arguments[-1:]
        else:
            names = parameter.opts + parameter.secondary_opts
        flags |= dict.fromkeys(names, described)
        required += names[:1] if parameter.required else []
    return {"positional": arguments, "required": required, "parameters": flags}


def _load(model, **sections):
    stations = {"path": "stations.csv", "columns": {"species": "Species"}}
    keys = {"stations": stations, "grid": {"path": "grid.csv"}, "model": {"name": model}}
    if model == "multivariate":
        keys["model"]["species"] = {"EC": "EC", "OC": "OC"}
    return downscaler.load_config(keys | sections)


def model_names():
    """Those that the refusal of an unknown name offers."""
    try:
        _load("?")
    except downscaler.InputError as error:
        return str(error).partition("Choose from ")[2].rstrip(".").split(", ")
    raise AssertionError("an unknown model was accepted")


def config(models):
    """The declared keys, and the values that a config gets for those that it leaves out."""
    bare = {"stations": {"path": "stations.csv"}, "grid": {"path": "grid.csv"}}
    least = downscaler.load_config(bare)
    described = {"sections": _keys(type(least)), "filled in": _values(least)}
    described["columns"] = {"roles": list(filter(_is_role, ROLES.split()))}
    for name in models:
        model = _load(name).model
        described[f"model {name}"] = _keys(type(model)) | {"filled in": _values(model)}
    return described


def _is_role(role):
    """The schema has roles as any text, so each is tried."""
    try:
        downscaler.load_config({"stations": {"path": "a.csv", "columns": [role]}, "model": "vna"})
    except downscaler.InputError:
        return False
    return True


def _values(section):
    def texts(keys):
        return {
            key: texts(value) if isinstance(value, dict) else _text(value).replace(here, "")
            for key, value in keys.items()
        }

    here = _text(str(Path.cwd().resolve() / "_"))[1:-2]
    return texts(section.model_dump(mode="json"))


def _keys(section):
    """By dotted name, with * for the items of a list or a mapping. Class names play no part."""
    schema, keys = section.model_json_schema(), {}

    def visit(node, name):
        entry = keys.setdefault(name or "(top)", {"takes": [], "limits": {}, "required": []})
        if "default" in node and not isinstance(node["default"], dict):
            entry["default"] = _text(node["default"])
        entry["limits"] |= {key: node[key] for key in LOWER_LIMITS + UPPER_LIMITS if key in node}
        entry["required"] += node.get("required", [])
        if "$ref" in node:
            visit(schema["$defs"][node["$ref"].rpartition("/")[2]], name)
        for choice in node.get("anyOf", []) + node.get("oneOf", []):
            visit(choice, name)
        if values := node.get("enum", [node["const"]] if "const" in node else []):
            entry["takes"] += map(_text, values)
        elif "type" in node:
            entry["takes"].append(f"any {node['type']}")
        inner = [*node.get("properties", {}).items(), *enumerate(node.get("prefixItems", []))]
        inner += [("*", node.get("items")), ("*", node.get("additionalProperties"))]
        for key, child in [*inner, ("(keys)", node.get("propertyNames"))]:
            if isinstance(child, dict):
                visit(child, f"{name}.{key}".lstrip("."))

    visit(schema, "")
    return keys


def outputs(folder):
    """Each visible file and folder, with the file's header."""
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")))
    return {
        name.as_posix(): _header(folder / name) for name in names if ".downscaler" not in name.parts
    }


def _header(path):
    if path.suffix == ".csv":
        with path.open(encoding="utf-8", newline="") as file:
            return {"columns": next(csv.reader(file))}
    if path.suffix == ".parquet":
        return {"columns": [f"{field.name}: {field.type}" for field in pq.read_schema(path)]}
    if path.suffix == ".json":
        return {"keys": list(_dotted(json.loads(path.read_bytes())))}
    if path.suffix == ".nc":
        with netCDF4.Dataset(path) as file:
            variables = {
                name: {
                    "shape": f"{np.dtype(variable.dtype).name}({', '.join(variable.dimensions)})",
                    "attributes": variable.ncattrs(),
                }
                for name, variable in file.variables.items()
            }
            return {"attributes": file.ncattrs(), "variables": variables}
    return {}


def _dotted(record, prefix=""):
    for key, value in record.items():
        yield prefix + key
        # The config has a description of its own.
        if isinstance(value, dict) and key not in KEYED_BY_DATA and prefix != "config.":
            yield from _dotted(value, f"{prefix}{key}.")
