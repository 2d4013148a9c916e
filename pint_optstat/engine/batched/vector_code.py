"""Just enough of a language to write loops over SIMD vectors, compiled in memory by LLVM.

numba would take seconds to compile such loops in each run, or keep a cache of pickles. This takes a tenth of one.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import binding, ir

_INTEGER, _REAL = ir.IntType(64), ir.DoubleType()
_LANE = ir.IntType(32)


class Value:
    """An integer or a vector of doubles in the code being written. Its operators write instructions."""

    def __init__(self, code: Code, raw: Any) -> None:
        self.code, self.raw = code, raw

    def _with(self, other: Value | float, operation: str) -> Value:
        raw = other.raw if isinstance(other, Value) else ir.Constant(self.raw.type, other)
        if self.raw.type == _INTEGER:
            return Value(self.code, getattr(self.code.builder, operation)(self.raw, raw))
        return Value(self.code, getattr(self.code.builder, f"f{operation}")(self.raw, raw, flags=["contract"]))

    def __add__(self, other: Value | float) -> Value:
        return self._with(other, "add")

    def __sub__(self, other: Value | float) -> Value:
        return self._with(other, "sub")

    def __mul__(self, other: Value | float) -> Value:
        return self._with(other, "mul")

    def __truediv__(self, other: Value) -> Value:
        return self._with(other, "div")


class Code:
    """One function of `pointers` to doubles and then `integers`."""

    def __init__(self, lanes: int, pointers: int, integers: int) -> None:
        self.lanes, self.vector, self.module = lanes, ir.VectorType(_REAL, lanes), ir.Module()
        kinds = [ir.PointerType()] * pointers + [_INTEGER] * integers
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), kinds), "run")
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.pointers, self.integers = (
            function.args[:pointers],
            [Value(self, each) for each in function.args[pointers:]],
        )
        self._root = ir.Function(self.module, ir.FunctionType(self.vector, [self.vector]), f"llvm.sqrt.v{lanes}f64")

    def integer(self, value: Value | int) -> Value:
        return value if isinstance(value, Value) else Value(self, _INTEGER(value))

    def constant(self, value: float) -> Value:
        return Value(self, ir.Constant(self.vector, value))

    def sqrt(self, value: Value) -> Value:
        return Value(self, self.builder.call(self._root, [value.raw]))

    def if_less(self, first: Value, second: Value | int, then: Value | int, otherwise: Value | int) -> Value:
        test = self.builder.icmp_signed("<", first.raw, self.integer(second).raw)
        return Value(self, self.builder.select(test, self.integer(then).raw, self.integer(otherwise).raw))

    def _address(self, pointer: Any, index: Value) -> Any:
        """Of a double in an array of them."""
        return self.builder.gep(pointer, [index.raw], source_etype=_REAL)

    def load_integer(self, pointer: Any, index: Value) -> Value:
        """From an array of 64-bit integers."""
        return Value(self, self.builder.load(self._address(pointer, index), typ=_INTEGER))

    def load(self, pointer: Any, index: Value) -> Value:
        """From an array of vectors."""
        return Value(self, self.builder.load(self._address(pointer, index * self.lanes), align=8, typ=self.vector))

    def store(self, pointer: Any, index: Value, value: Value) -> None:
        self.builder.store(value.raw, self._address(pointer, index * self.lanes), align=8)

    def gather(self, pointer: Any, starts: Sequence[Value], offset: Value) -> Value:
        """From an array of doubles, each lane at its own start. One start serves every lane."""
        vector = ir.Constant(self.vector, None)
        numbers = [self.builder.load(self._address(pointer, start + offset), typ=_REAL) for start in starts]
        for lane in range(self.lanes):
            vector = self.builder.insert_element(vector, numbers[lane % len(numbers)], _LANE(lane))
        return Value(self, vector)

    def scatter(
        self, pointer: Any, starts: Sequence[Value], offset: Value, value: Value, *, single: bool = False
    ) -> None:
        """Into an array of doubles, or of `single`-precision numbers."""
        kind = ir.FloatType() if single else _REAL
        raw = self.builder.fptrunc(value.raw, ir.VectorType(kind, self.lanes)) if single else value.raw
        for lane, start in enumerate(starts):
            address = self.builder.gep(pointer, [(start + offset).raw], source_etype=kind)
            self.builder.store(self.builder.extract_element(raw, _LANE(lane)), address)

    @contextmanager
    def loop(
        self, start: Value | int, stop: Value, step: int = 1, carried: list[Value] | None = None
    ) -> Iterator[Value]:
        """What the body leaves in `carried` is there in its next turn, and after the loop."""
        builder, before, carried = self.builder, self.builder.block, [] if carried is None else carried
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        merged = []
        for value in (self.integer(start), *carried):
            merged.append(builder.phi(value.raw.type))
            merged[-1].add_incoming(value.raw, before)
        index, *entering = (Value(self, each) for each in merged)
        builder.cbranch(builder.icmp_signed("<", index.raw, stop.raw), body, after)
        builder.position_at_end(body)
        carried[:] = entering
        yield index
        for node, value in zip(merged, (index + step, *carried), strict=True):
            node.add_incoming(value.raw, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        carried[:] = entering

    def compiled(self) -> Callable[..., None]:
        """Takes the arrays' addresses and then the integers."""
        self.builder.ret_void()
        features = _host_features().flatten()  # this registers the target, which a new process has not yet done
        machine = binding.Target.from_default_triple().create_target_machine(
            cpu=binding.get_host_cpu_name(), features=features, opt=2, jit=True
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(str(self.module)), machine)
        engine.finalize_object()
        kinds = [ctypes.c_void_p] * len(self.pointers) + [ctypes.c_int64] * len(self.integers)
        function = ctypes.CFUNCTYPE(None, *kinds)(engine.get_function_address("run"))
        vars(function)["engine"] = engine  # which owns the machine code
        return function


def _host_features() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.get_host_cpu_features()


def has_wide_vectors() -> bool:
    return bool(_host_features().get("avx512f"))
