"""Passing a named tuple between compiled functions by its address.

Numba passes a tuple by value, field by field. The kernels' tuples come to hundreds of words, which would cost more than
the work in a small function, and would take minutes to compile.
"""

import zlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from epanet_opt.hydraulics.lanes import Intrinsic

_ADDRESS = ir.IntType(8).as_pointer()


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, target: Any) -> None:
        self.target = target
        # Symbols are named after this, and those of cached kernels that take other fields must not meet in one process.
        super().__init__(f"Reference({target.instance_class.__name__}, {zlib.crc32(str(target.types).encode()):x})")

    @property
    def key(self) -> Any:
        return self.target


register_model(_Reference)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ADDRESS))


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target.types)).get(name)


def _load_constant(builder: Any, pointer: Any, kind: Any) -> Any:
    """Load a value word by word, telling LLVM that it never changes: it may then keep it in a register."""
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word
    value = ir.Constant(kind, ir.Undefined)
    for i, part in enumerate(kind.elements):
        value = builder.insert_value(
            value, _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, i), part), i
        )
    return value


def _field(context: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    kind, index = context.get_value_type(reference.target), reference.target.fields.index(name)
    pointer = cgutils.gep_inbounds(builder, builder.bitcast(address, kind.as_pointer()), 0, index)
    return _load_constant(builder, pointer, kind.elements[index])


def _opaque(builder: Any, address: Any) -> Any:
    """Hide where an address came from, so that no constant load is moved ahead of the store that fills the tuple."""
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_ADDRESS, [_ADDRESS]), "epanet_opt_opaque"
    )
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        function.attributes.add("optnone")
        ir.IRBuilder(function.append_basic_block()).ret(function.args[0])
    return builder.call(function, [address])


def _by_reference(typing: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _opaque(builder, builder.bitcast(cgutils.alloca_once_value(builder, values[0]), _ADDRESS))

    return _Reference(target)(target), emit


infer_getattr(_Fields)
lower_getattr_generic(_Reference)(_field)
#: The result has the tuple's fields, and lives as long as the function that made it.
by_reference: Intrinsic = intrinsic(_by_reference)
