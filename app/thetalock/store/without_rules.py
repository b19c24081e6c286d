"""Reads a stored table, which kept the bounds and checks of its own release and not today's."""

from functools import cache
from typing import Any

from pydantic_core import SchemaValidator, core_schema

from thetalock.model.table import Table

_BOUNDS = {"gt", "ge", "lt", "le", "max_length"}


@cache
def validator(kind: type[Table]) -> SchemaValidator:
    """It still checks types and signs, fills in defaults and refuses unknown keys."""
    kind.model_rebuild()
    return SchemaValidator(_loosened(kind.__pydantic_core_schema__))


def _loosened(schema: Any) -> Any:
    if type(schema) in (list, tuple):
        return type(schema)(map(_loosened, schema))
    if not isinstance(schema, dict):
        return schema
    kept = {key: value for key, value in schema.items() if key not in _BOUNDS or value == 0}
    kept |= {key: _loosened(kept[key]) for key in kept.keys() - {"default", "metadata"}}
    if table := _table_of(schema):
        if schema["type"] == "function-after":  # one of the table's checks
            return kept["schema"] | {key: kept[key] for key in ["ref"] if key in kept}
        # As a "model", pydantic would use the class's own validator again.
        return core_schema.no_info_after_validator_function(
            lambda found: table.model_construct(found[2], **found[0]),
            kept["schema"],
            ref=kept.get("ref"),
        )
    return kept


def _table_of(schema: Any) -> type[Table] | None:
    while schema.get("type") == "function-after":
        schema = schema["schema"]
    return schema["cls"] if schema.get("type") == "model" else None
