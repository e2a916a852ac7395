"""The base of the problem files: frozen, validated, versioned, and plain about what is wrong."""

import os
import tomllib
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)

from epanet_opt.errors import InputError, suggestion
from epanet_opt.files import PathLike, decode, read_bytes

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

_MAX_FILE_MB = 5
#: What users try as keys, but belongs to the run.
_ONLY_FLAGS = ("budget", "split", "method", "seed", "time_limit", "language")
#: For some of Pydantic's kinds of error.
_PLAIN_WORDS = {
    "missing": "it is missing; add it",
    "model_type": "give it as a heading, with its keys below: in single brackets, unless it may be repeated",
    "float_parsing": "give a plain number, such as 1500 or 1.25, with no unit and no comma",
}


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context["folder"], path) if info.context else path


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _from_per_cent(value: object) -> object:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f'give a share from 0 to 1, or write "{value:g}%"')
    return float(value.strip()[:-1]) / 100 if isinstance(value, str) and value.strip().endswith("%") else value


#: A path, which in a file is relative to that file.
FilePath = Annotated[Path, AfterValidator(_beside_file)]
#: A number in the model's units, or text with a unit.
Amount = Annotated[float | str, BeforeValidator(_not_a_switch)]
#: From 0 to 1, or text such as "90%".
Share = Annotated[float, BeforeValidator(_from_per_cent), BeforeValidator(_not_a_switch), Field(ge=0, le=1)]
Count = Annotated[int, BeforeValidator(_not_a_switch), Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(gt=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    def files(self) -> list[Path]:
        """Return every file that this refers to."""
        values = [item for _, value in self for item in (value if isinstance(value, tuple) else (value,))]
        nested = [path for value in values if isinstance(value, Section) for path in value.files()]
        return [value for value in values if isinstance(value, Path)] + nested


class _Explaining(ModelMetaclass):
    """Gives a problem built in Python the same plain errors as one read from a file."""

    def __call__(cls, **values: Any) -> Any:
        with _explained(typing.cast(type[Section], cls), cls.__name__):
            return super().__call__(**values)


class VersionedFile(Section, metaclass=_Explaining):
    """What one TOML file holds. It can also be built in Python, with the same keys."""

    LATEST_VERSION: ClassVar[int] = 1
    version: int = 1

    if TYPE_CHECKING:

        def __init__(self, **values: Any) -> None: ...

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a TOML file. Paths in it are relative to its folder."""
        try:
            text = decode(read_bytes(path, _MAX_FILE_MB), str(path))[0]
            values = tomllib.loads("\n".join(text.replace("\xa0", " ").splitlines()))
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path} is not valid TOML: {error}. Put text in straight quotes, use a decimal point, "
                "and write paths with / rather than \\."
            ) from None
        if str(values.setdefault("version", 1)) not in map(str, range(1, cls.LATEST_VERSION + 1)):
            raise InputError(
                f"{path} has version {values['version']!r}, and this release reads up to "
                f"{cls.LATEST_VERSION}. Correct it, or upgrade epanet_opt."
            )
        with _explained(cls, str(path)):
            return cls.model_validate(values, context={"folder": Path(path).parent})

    @classmethod
    def of(cls, given: "Self | PathLike") -> Self:
        """Return a problem as it is, or read it from its file."""
        if isinstance(given, cls):
            return given
        if not isinstance(given, str | os.PathLike):
            hint = f" Write {cls.__name__}(**keys)." if isinstance(given, dict) else ""
            raise InputError(
                f"The problem must be a {cls.__name__} or the path of its file, not a {type(given).__name__}.{hint}"
            )
        return cls.load(given)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some keys changed."""
        return type(self)(**{**self.model_dump(exclude_unset=True), **changes})


@contextmanager
def _explained(model: type[Section], name: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as failure:
        # A misspelt key also makes the right one missing; the misspelling is the more useful to hear of.
        error = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
        keys, where, top = list(model.model_fields), "", model
        for part in error["loc"]:
            if isinstance(part, int):
                where += f"[{part + 1}]"
            elif part in keys:
                where += f".{part}"
                model = _section_in(model.model_fields[part].annotation) or model
                keys = list(model.model_fields)
        where = where.removeprefix(".")
        if error["type"] == "extra_forbidden":
            key = str(error["loc"][-1])
            hint = _where_it_belongs(key, top, bool(where)) or suggestion(key, keys, 0.6)
            hint = hint or f" The keys here are: {', '.join(keys)}."
            raise InputError(f"{name}: unknown key '{key}'{f' in {where}' if where else ''}.{hint}") from None
        problem = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
        raise InputError(f"{name}: {where + ': ' if where else ''}{problem}.".replace("tuple", "list")) from None


def _where_it_belongs(key: str, top: type[Section], is_under_heading: bool) -> str:
    if is_under_heading and key in top.model_fields:
        return " Move it to the top of the file, above the first [heading]."
    if key in _ONLY_FLAGS:
        return f" Give it on the command line, as --{key.replace('_', '-')}."
    headings = [
        f"[[{name}]]" if typing.get_origin(field.annotation) is tuple else f"[{name}]"
        for name, field in top.model_fields.items()
        if (section := _section_in(field.annotation)) and key in section.model_fields
    ]
    return f" It belongs under {' or '.join(headings)}." if headings and not is_under_heading else ""


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)
