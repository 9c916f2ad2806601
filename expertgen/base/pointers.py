"""Pointers to named tuples, for compiled code.

Numba passes a tuple word by word, and a search's state has over a thousand. Each call would copy them all, and most of
the time to compile would go into that. A pointer has the tuple's attributes, but it cannot be unpacked.
"""

from typing import Any, TypeVar

from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

T = TypeVar("T")

_NESTED: set[type] = set()


def by_pointer(kind: type[T]) -> type[T]:
    """Marks a named tuple that is reached by a pointer wherever the tuple that holds it is."""
    _NESTED.add(kind)
    return kind


class _Pointer(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"pointer({target})")

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pointer, (self.target,)

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()

    def field(self, name: str) -> Any:
        kind = self.target[self.target.fields.index(name)]
        return _Pointer(kind) if getattr(kind, "instance_class", None) in _NESTED else kind


@register_model(_Pointer)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pointer) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, kind: _Pointer, name: str) -> Any:
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(_Pointer)
def _attribute(context: Any, builder: Any, kind: _Pointer, value: Any, name: str) -> Any:
    field, address = kind.field(name), cgutils.gep_inbounds(builder, value, 0, kind.target.fields.index(name))
    return address if isinstance(field, _Pointer) else impl_ret_borrowed(context, builder, field, builder.load(address))


@intrinsic
def pointer_to(_context: Any, value: Any) -> Any:
    """Valid within the calling function, and only while the tuple lives: an argument does, and else see `keep`."""
    return _Pointer(value)(value), lambda _context, builder, _signature, args: cgutils.alloca_once_value(
        builder, args[0]
    )


@intrinsic
def keep(_context: Any, value: Any) -> Any:
    """Numba frees a value's arrays after its last use. This is such a use, and does nothing else."""
    return types.none(value), lambda context, *_: context.get_dummy_value()


@intrinsic
def value_at(_context: Any, pointer: Any) -> Any:
    """The tuple itself, for a function that Python calls too and that would else be compiled twice."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, builder.load(args[0]))

    return pointer.target(pointer), generate
