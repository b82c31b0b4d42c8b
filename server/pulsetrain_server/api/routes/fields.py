"""The limits on what a request may hold."""

from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

_LINE = r"^[^\x00-\x1f\x7f]*$"
_YEAR_2200_MS = 7_258_118_400_000

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=_LINE)]
Label = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200, pattern=_LINE)]
Note = Annotated[str, StringConstraints(max_length=4000, pattern=r"^[^\x00]*$")]
Secret = Annotated[str, StringConstraints(max_length=1000)]
Number = Annotated[int, Field(ge=1, le=2**53)]
Time = Annotated[int, Field(ge=0, le=_YEAR_2200_MS, description="Unix milliseconds")]
Moment = Annotated[float, Field(ge=0, le=_YEAR_2200_MS, description="Unix milliseconds, as a beat or episode has them")]
Search = Annotated[str, Query(max_length=200, pattern=_LINE)]
Offset = Annotated[int, Query(ge=0, le=10**9)]
Limit = Annotated[int, Query(ge=1, le=1000)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
