"""Turns IR into machine code for this processor, with a cache on disk."""

import hashlib
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from functools import cache, cached_property
from typing import Any

from calib.files import cache_folder, write_atomically

_LOCK = threading.Lock()  # LLVM's global context is not thread-safe
_LOADED: dict[str, tuple[int, Any]] = {}
_WIDE_SUM = "define <8 x double> @sum(<8 x double> %a) { %b = fadd <8 x double> %a, %a ret <8 x double> %b }"
# Instructions without a branch. For ARM, LLVM's time grows with their square: a stiff step of 20 patches has 63,000,
# and takes minutes. Unoptimised, it takes a second or two, and its code is about a third longer.
_LONGEST_ON_ARM = 20_000


@dataclass(frozen=True)
class Processor:
    """In LLVM's terms. With no `features`, it has those that LLVM knows for its name."""

    triple: str
    name: str
    features: str = ""

    @cached_property
    def lanes(self) -> int:
        """The numbers in one vector register: 8 with AVX-512, 4 with AVX or AVX2, and 2 with SSE2 or NEON."""
        if self.features:
            features = self.features.split(",")
            return 8 if "+avx512f" in features else 4 if "+avx" in features else 2
        # LLVM does not list a named processor's features, so see which registers it uses for a wide sum.
        with _LOCK:
            code = (machine := self.machine()).emit_assembly(_prepared(_WIDE_SUM, machine))
        return 8 if "zmm" in code else 4 if "ymm" in code else 2

    def machine(self, optimising: bool = True) -> Any:
        import llvmlite.binding as llvm

        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.name, self.features, opt=2 if optimising else 0, jit=True)

    def optimises(self, ir: str) -> bool:
        longest = max(block.count("\n") for block in ir.split(":\n"))  # a label begins each
        return longest <= _LONGEST_ON_ARM or not self.triple.startswith(("arm64", "aarch64"))

    def compile(self, ir: str) -> bytes:
        """An object file. It may be for another processor than the one that we run on."""
        machine = self.machine(self.optimises(ir))
        return bytes(machine.emit_object(_prepared(ir, machine)))


@cache
def this_processor() -> Processor:
    import llvmlite.binding as llvm

    if name := os.environ.get("CALIB_CPU"):
        return Processor(llvm.get_process_triple(), name)
    return Processor(
        llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    )


def natural_lanes() -> int:
    """How many numbers one vector register of this processor holds."""
    return this_processor().lanes


def load(write: Callable[[], str], recipe: str | None = None) -> int:
    """The address of the function `kernel` in the IR that `write` gives.

    A `recipe` stands for all that the IR depends on. The cache notes which kernel it led to, which saves the writing.
    """
    name = recipe and _key(recipe)
    if name and (known := _cached("recipes", name)) and (code := _cached("kernels", known.decode())):
        with _LOCK:
            return _linked(known.decode(), code)
    key = _key(ir := write())
    with _LOCK:
        if key not in _LOADED:
            _linked(key, _cached("kernels", key) or _store("kernels", key, this_processor().compile(ir)))
    if name:
        _store("recipes", name, key.encode())
    return _LOADED[key][0]


def _key(text: str) -> str:
    import llvmlite

    parts = llvmlite.__version__, *astuple(this_processor()), text
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _linked(key: str, code: bytes) -> int:
    import llvmlite.binding as llvm

    if key not in _LOADED:
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), this_processor().machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        _LOADED[key] = engine.get_function_address("kernel"), engine
    return _LOADED[key][0]


def _prepared(ir: str, machine: Any) -> Any:
    """The module, with its variables in registers. The IR needs no other optimising."""
    import llvmlite.binding as llvm

    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return module


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _cached(folder: str, key: str) -> bytes | None:
    """What was stored, unless it is absent or damaged."""
    with suppress(OSError):
        stored = (cache_folder(folder) / key).read_bytes()
        if stored[:32] == _seal(key, stored[32:]):
            return stored[32:]
    return None


def _store(folder: str, key: str, content: bytes) -> bytes:
    # One rename, so runs that start together need no lock. A cache that cannot be written only costs time.
    with suppress(OSError):
        write_atomically(cache_folder(folder) / key, _seal(key, content) + content)
    return content
