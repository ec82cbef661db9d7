"""Checks an answer against the API's schema for it."""

import jsonschema
from pydantic import TypeAdapter


def exactly(model, answer):
    """The answer has every field that the model requires, each of its type, and no other field at any depth."""
    schema = TypeAdapter(model).json_schema(mode="serialization")
    for each in (schema, *schema.get("$defs", {}).values()):
        if "properties" in each:
            each["additionalProperties"] = False
    jsonschema.validate(answer, schema)
