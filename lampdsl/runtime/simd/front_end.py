"""Numba as a front end: it turns a stepper into LLVM IR, and neither optimises that nor makes machine code.

Left to itself, it would do both for each function, and again within each of its callers.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from numba import types
from numba.core import codegen, compiler, compiler_machinery, registry, typed_passes, untyped_passes
from numba.core.typing import templates
from numba.extending import lower_builtin

# Steppers have no closures, arrays or reference counts, so most of the usual passes would find nothing to do.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler_machinery.PassManager("stepper")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class _Text(codegen.JITCodeLibrary):
    """Keeps the IR of a function as it is written, and the libraries of the functions that it calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.modules: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        self.modules.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)


@cache
def _translated(function: Any, arguments: tuple[Any, ...], is_inlined: bool, is_entry: bool = False) -> Any:
    flags, target = compiler.Flags(), registry.cpu_target.target_context
    # Without exceptions and reference counts, the code needs nothing of Numba or Python to run.
    flags.error_model, flags.nrt, flags.no_compile, flags.no_cpython_wrapper = "numpy", False, True, True
    flags.forceinline, flags.no_cfunc_wrapper, flags.no_rewrites = is_inlined, not is_entry, True
    library = _Text(target.codegen(), function.__qualname__)
    contexts = target.typing_context, target
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library, _Pipeline)


class Builtin:
    """A function for steppers, as Numba's `intrinsic` makes one, but far quicker to resolve.

    `typing(*types)` gives the types of the result and of the arguments, to which those given are converted.
    `lowering(context, builder, signature, values)` emits the call.
    """

    def __init__(self, name: str, typing: Callable[..., Sequence[Any]], lowering: Callable[..., Any]) -> None:
        def generic(_: Any, given: Any, by_name: Any) -> Any:
            return None if by_name else templates.signature(*typing(*map(types.unliteral, given)))

        self.__name__ = name
        self._numba_type_ = types.Function(
            type(name, (templates.AbstractTemplate,), {"key": self, "generic": generic})
        )
        lower_builtin(self, types.VarArg(types.Any))(lowering)


def callable_from_steppers(function: Callable[..., Any], is_inlined: bool) -> Any:
    """It takes its arguments by position, and is translated once for each combination of their types."""

    def typing(*given: Any) -> Sequence[Any]:
        return _translated(function, given, is_inlined).signature.return_type, *given

    def lowering(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _translated(function, signature.args, is_inlined)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, callee.signature, values)

    return Builtin(function.__name__, typing, lowering)


def translate(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[tuple[str, ...], str]:
    """Gives the modules of the function and of all that it calls, and the name of its entry from C."""
    entry = _translated(function, arguments, is_inlined=False, is_entry=True)
    return tuple(_modules(entry.library, set())), entry.fndesc.llvm_cfunc_wrapper_name


def _modules(library: Any, seen: set[Any]) -> Iterator[str]:
    if library in seen:
        return
    seen.add(library)
    if not isinstance(library, _Text):  # Numba's own, such as `min`.
        yield library.get_llvm_str()
        return
    yield from library.modules
    for callee in library.callees:
        yield from _modules(callee, seen)
