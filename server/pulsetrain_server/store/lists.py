"""A list as one parameter. With a plain IN, each length is another statement for the database to plan."""

from typing import Any

from sqlalchemy import ARRAY, JSON, ColumnElement, FunctionElement, bindparam
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler


class _Among(FunctionElement[bool]):
    inherit_cache = True


def among(column: ColumnElement[Any], parameter: str) -> ColumnElement[bool]:
    """Whether a column of numbers or text is in the list that is given under this name."""
    members = bindparam(parameter, type_=JSON().with_variant(ARRAY(column.type), "postgresql"))
    return _Among(column, members).as_comparison(1, 2)


@compiles(_Among)
def _compile(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, members = (compiler.process(clause, **options) for clause in element.clauses)
    if compiler.dialect.name == "postgresql":
        return f"({column} = ANY({members}))"
    return f"({column} IN (SELECT value FROM json_each({members})))"
