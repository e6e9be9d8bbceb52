"""Turns LLVM IR into object code for this processor, and object code into functions that can be called."""

import ctypes
import os
import re
import threading
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from lampdsl.codegen.abi import Target
from lampdsl.model.primitives import PRIMITIVES, Primitive

_LOADING = threading.Lock()
_DEFINITION = re.compile(r"^(define .*)\s\{$", re.MULTILINE)


@cache
def processor() -> tuple[str, str]:
    """Gives its name and features.

    Numba's variables choose another, for instance to try one without AVX-512.
    """
    name = os.environ.get("NUMBA_CPU_NAME")
    if name:
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def platform() -> tuple[str, ...]:
    """Gives all that object code depends on. Operating systems differ in how a function is called."""
    return llvm.get_process_triple(), *processor(), llvmlite.__version__


def target() -> Target:
    name, features = processor()
    is_wide = "+avx512f" in features  # Narrower registers than AVX's are used in pairs.
    # Without a jump now and then, AMD's cores run long functions more slowly.
    return Target(
        8 if is_wide else 4, 32 if is_wide else 16, "jmp 1f; 1:" if name.startswith("znver") else ""
    )


def target_machine(effort: int = 3) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    name, features = processor()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name, features=features, opt=effort, codemodel="jitdefault", jit=True
    )


def optimised(text: str, effort: int = 3, only: str | None = None, linked: Iterable[str] = ()) -> Any:
    """Gives the module of this IR, and of the IR that is `linked` to it.

    With `only`, whatever that function does not need is dropped.
    """
    machine, context = target_machine(effort), llvm.create_context()
    module = _parsed(text, machine, context)
    for other in linked:
        module.link_in(_parsed(other, machine, context))
    for value in (*module.functions, *module.global_variables) if only else ():
        if not value.is_declaration and value.name != only:
            value.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=effort)
    options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    return module


def tidied(text: str) -> Any:
    """Gives the module of this IR, after only the cheapest passes."""
    machine, passes = target_machine(0), llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()  # It folds constants as `optimised` does, for the same digits.
    passes.add_simplify_cfg_pass()
    module = _parsed(text, machine, llvm.create_context())
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1)))
    return module


def _parsed(text: str, machine: Any, context: Any) -> Any:
    # Otherwise the vectors that do not fit in registers straddle cache lines on the stack.
    module = llvm.parse_assembly(_DEFINITION.sub(r"\1 alignstack(64) {", text), context)
    # The context frees its modules. If they freed themselves too, the cycle collector, which may finalise the
    # context first, would crash on them.
    module._owned = True
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return module


class Library:
    """Object code in memory. Its addresses hold while it lives."""

    def __init__(self, code: bytes) -> None:
        with _LOADING:
            for primitive in PRIMITIVES:
                if not primitive.is_in_libm and primitive.op.encode() + b"\0" in code:
                    llvm.add_symbol(primitive.op, ctypes.cast(_from_scipy(primitive), ctypes.c_void_p).value)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
        self.address: Callable[[str], int] = cache(self._engine.get_function_address)


@cache
def _from_scipy(primitive: Primitive) -> Any:
    """Gives SciPy's C function for doubles. Where it exports none, a call goes through Python, slowly."""
    from scipy import LowLevelCallable
    from scipy.special import cython_special

    function, count = primitive.on_floats(), len(primitive.arguments.split(","))
    kind = ctypes.CFUNCTYPE(*[ctypes.c_double] * (1 + count))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for name, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_\d+)?{function.__name__}", name):
            signature = LowLevelCallable(capsule).signature
            if signature.startswith(f"double ({'double, ' * count}int"):
                return kind(pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode()))
    return kind(function)
