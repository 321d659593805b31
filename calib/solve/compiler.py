"""Turns IR into machine code for this processor, with a cache on disk."""

import hashlib
import os
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from calib.files import cache_folder, write_atomically

_LOCK = threading.Lock()  # LLVM's global context is not thread-safe
_LOADED: dict[str, tuple[int, Any]] = {}


@cache
def _processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("CALIB_CPU"):
        return name, ""
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def load(ir: str) -> int:
    """The address of the function `kernel` in this IR."""
    import llvmlite
    import llvmlite.binding as llvm

    with _LOCK:
        cpu, features = _processor()
        triple = llvm.get_process_triple()
        key = hashlib.sha256(
            "\n".join([llvmlite.__version__, triple, cpu, features, ir]).encode()
        ).hexdigest()
        if key not in _LOADED:
            target = llvm.Target.from_triple(triple)
            machine = target.create_target_machine(cpu, features, opt=2, jit=True)
            code = _cached(key) or _store(key, _compile(ir, machine))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _LOADED[key] = engine.get_function_address("kernel"), engine
        return _LOADED[key][0]


def _compile(ir: str, machine: Any) -> bytes:
    import llvmlite.binding as llvm

    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return bytes(machine.emit_object(module))


def _seal(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def _cached(key: str) -> bytes | None:
    """The stored code, unless it is absent or damaged."""
    with suppress(OSError):
        stored = (cache_folder("kernels") / key).read_bytes()
        if stored[:32] == _seal(key, stored[32:]):
            return stored[32:]
    return None


def _store(key: str, code: bytes) -> bytes:
    # One rename, so runs that start together need no lock. A cache that cannot be written only costs time.
    with suppress(OSError):
        write_atomically(cache_folder("kernels") / key, _seal(key, code) + code)
    return code
