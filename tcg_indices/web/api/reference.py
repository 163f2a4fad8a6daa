"""The OpenAPI description, laid out for a page that needs no script."""

from typing import Any

Schema = dict[str, Any]


def reference(openapi: Schema) -> Schema:
    routes = [
        {
            "path": path,
            "description": item["get"]["description"],
            "parameters": [
                p | {"kind": _kind(p["schema"])} for p in item["get"].get("parameters", [])
            ],
            "answer": _kind(
                item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
            ),
        }
        for path, item in openapi["paths"].items()
    ]
    shapes = {
        name: {
            "description": schema["description"],
            "fields": {field: _kind(kind) for field, kind in schema["properties"].items()},
        }
        for name, schema in openapi["components"]["schemas"].items()
    }
    return {"about": openapi["info"]["description"], "routes": routes, "shapes": shapes}


def _kind(schema: Schema) -> str:
    match schema:
        case {"$ref": str(reference)}:
            return reference.rpartition("/")[2]
        case {"anyOf": choices}:
            return " | ".join(map(_kind, choices))
        case {"enum": choices}:
            return " | ".join(choices)
        case {"items": items}:
            return f"{_kind(items)}[]"
        case {"minimum": low, "maximum": high}:
            return f"{low:,.0f} to {high:,.0f}"
    return str(schema.get("format", schema["type"]))
