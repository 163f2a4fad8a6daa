"""Lays out the OpenAPI description for a page that needs no script."""

from typing import Any

Json = dict[str, Any]


def lay_out_reference(openapi: Json) -> Json:
    """Return the routes and the shapes of their answers, as the reference page lists them."""
    routes = [
        {
            "path": path,
            "description": item["get"]["description"],
            "parameters": [
                p | {"kind": _describe_type(p["schema"])} for p in item["get"].get("parameters", [])
            ],
            "answer": _describe_type(
                item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            ),
        }
        for path, item in openapi["paths"].items()
    ]
    shapes = {
        name: {
            "description": schema["description"],
            "fields": {field: _describe_type(kind) for field, kind in schema["properties"].items()},
        }
        for name, schema in openapi["components"]["schemas"].items()
    }
    return {"about": openapi["info"]["description"], "routes": routes, "shapes": shapes}


def _describe_type(schema: Json) -> str:
    """Describe a JSON schema's type in a few characters, such as `date[]`."""
    match schema:
        case {"$ref": str(reference)}:
            return reference.rpartition("/")[2]
        case {"anyOf": choices}:
            return " | ".join(map(_describe_type, choices))
        case {"enum": choices}:
            return " | ".join(choices)
        case {"items": items}:
            return f"{_describe_type(items)}[]"
        case {"minimum": low, "maximum": high}:
            return f"{low:,.0f} to {high:,.0f}"
    return str(schema.get("format", schema["type"]))
