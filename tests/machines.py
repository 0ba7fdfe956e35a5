"""Three machines that run the integer kernels. Each is called as `machine(name, *arguments)`.

An argument is an integer or a NumPy array, which the kernel may change in place.
"""

import ast
import io
from pathlib import Path

import numpy as np
import unicorn
from unicorn import arm_const as arm

import onprobe_edge
from onprobe_hil.modules import runtime_files

EDGE = Path(onprobe_edge.__file__).parent
VIPER = ("engine/kernels", "engine/kernel_log", "instruments/_decimals")
THUMB = ("engine/thumb_fixed", "engine/thumb_floats", "instruments/_decimals_thumb")


def functions(module):
    """The module's functions in machine code, as syntax trees."""
    body = ast.parse((EDGE / f"{module}.py").read_text()).body
    return [node for node in body if isinstance(node, ast.FunctionDef) and node.decorator_list]


class Viper:
    """The viper kernels on real MicroPython."""

    def __init__(self, board):
        self.board = board
        for module in VIPER:
            names = ", ".join(node.name for node in functions(module))
            board.run(f"from onprobe_edge.{module.replace('/', '.')} import {names}")

    def __call__(self, name, *arguments):
        given = [x if isinstance(x, int) else x.tobytes().hex() for x in arguments]
        status, *after = self.board.run(
            f"a = [x if isinstance(x, int) else bytearray.fromhex(x) for x in {given}]\n"
            f"print({name}(*a), *[x if isinstance(x, int) else x.hex() for x in a])"
        ).split()
        for x, text in zip(arguments, after, strict=True):
            if not isinstance(x, int):
                x[:] = np.frombuffer(bytes.fromhex(text), x.dtype)
        return ast.literal_eval(status)


class Words(ast.NodeTransformer):
    """The viper kernels as plain Python, in which every intermediate must fit 32 bits."""

    def __init__(self):
        self.names = {"word": _word, "ptr32": _Pointer32}
        self.names["ptr8"] = lambda buffer: memoryview(buffer).cast("B")
        self.names["ptr16"] = lambda buffer: memoryview(buffer).cast("B").cast("H")
        for module in VIPER:
            for node in functions(module):
                exec(ast.unparse(ast.fix_missing_locations(self.visit(node))), self.names)

    def __call__(self, name, *arguments):
        return self.names[name](*arguments)

    def visit_FunctionDef(self, node):
        casts = [f"{a.arg} = {a.annotation.id}({a.arg})" for a in node.args.args]
        self.generic_visit(node)
        node.decorator_list, node.body = [], ast.parse("\n".join(casts)).body + node.body
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        bits = isinstance(node.op, ast.BitOr) or ast.unparse(node).endswith("<< 31")  # patterns, not numbers
        return node if bits else ast.Call(ast.Name("word", ast.Load()), [node], [])

    def visit_AugAssign(self, node):
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return self.generic_visit(ast.Assign([node.target], value, lineno=0))


def _word(number):
    assert -(2**31) <= number < 2**31
    return number


class _Pointer32:
    def __init__(self, buffer):
        self.signed, self.unsigned = (memoryview(buffer).cast("B").cast(code) for code in "iI")

    def __getitem__(self, at):
        return self.signed[at]

    def __setitem__(self, at, number):
        self.unsigned[at] = number & 0xFFFFFFFF


class Thumb:
    """What mpy-cross assembles for a board, on an emulated Cortex-M0, which has ARMv6-M and no more.

    An access that is unaligned, or outside the arguments and the stack, fails the test.
    """

    CODE, RAM, RAM_BYTES, STACK_BYTES = 0x1000, 0x20000000, 1 << 20, 256
    KEPT = range(arm.UC_ARM_REG_R4, arm.UC_ARM_REG_R11 + 1)

    def __init__(self, architecture="armv6m"):
        files, self.code = runtime_files(architecture, False), {}
        for module in THUMB:
            names = [node.name for node in functions(module) if node.decorator_list[0].attr == "asm_thumb"]
            self.code |= dict(zip(names, _assembled(files[f"onprobe_edge/{module}.mpy"]), strict=True))
        self.cpu = cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0)
        cpu.mem_map(0, self.CODE * (1 + len(self.code)))
        cpu.mem_map(self.RAM, self.RAM_BYTES)
        self.entries = {name: self.CODE * (1 + at) for at, name in enumerate(self.code)}
        for name, entry in self.entries.items():
            cpu.mem_write(entry, self.code[name])
        cpu.hook_add(unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE, self._watch)

    def _watch(self, cpu, access, address, size, value, _):
        if address % size or not any(start <= address <= end - size for start, end in self.allowed):
            self.faults.append(hex(address))

    def __call__(self, name, *arguments):
        cpu, stack, places = self.cpu, self.RAM + self.STACK_BYTES, []
        self.allowed, self.faults = [(self.RAM, stack)], []
        for register, x in enumerate(arguments, arm.UC_ARM_REG_R0):
            if not isinstance(x, int):
                # No better aligned than its type, like a row of a matrix.
                start = (self.allowed[-1][1] + 64) // 8 * 8 + x.itemsize
                cpu.mem_write(start, x.tobytes())
                self.allowed.append((start, start + x.nbytes))
                places.append((x, start))
            cpu.reg_write(register, x & 0xFFFFFFFF if isinstance(x, int) else start)
        for register in self.KEPT:
            cpu.reg_write(register, register)
        cpu.reg_write(arm.UC_ARM_REG_SP, stack)
        cpu.reg_write(arm.UC_ARM_REG_LR, 0x101)
        cpu.emu_start(self.entries[name] | 1, 0x100, count=10**7)
        assert not self.faults, self.faults
        assert cpu.reg_read(arm.UC_ARM_REG_PC) == 0x100 and cpu.reg_read(arm.UC_ARM_REG_SP) == stack
        assert all(cpu.reg_read(register) == register for register in self.KEPT)
        for x, start in places:
            x[:] = np.frombuffer(cpu.mem_read(start, x.nbytes), x.dtype)
        return int(np.uint32(cpu.reg_read(arm.UC_ARM_REG_R0)).view(np.int32))


def _assembled(mpy):
    """The machine code of each function in a .mpy file of version 6 up to the first that is not Thumb."""
    file = io.BytesIO(mpy[4:])

    def number():
        value, byte = 0, 128
        while byte & 128:
            byte = file.read(1)[0]
            value = value << 7 | byte & 127
        return value

    names, constants = number(), number()
    for _ in range(names):
        if not (length := number()) & 1:
            file.read(length // 2 + 1)
    for _ in range(constants):
        if kind := file.read(1)[0]:  # 0 stands for the table of native helpers
            assert kind == 5  # a text
            file.read(number() + 1)
    file.read(number() >> 3)  # the module's own bytecode
    for _ in range(number()):
        header = number()
        if header & 7 != 3:
            return
        yield file.read(header >> 3)
        for _ in ("flags", "arguments", "types"):
            number()
