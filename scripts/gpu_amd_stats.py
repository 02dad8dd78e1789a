#!/usr/bin/env python3
"""Prints AMD's compiler statistics for SPIR-V kernels, and fails if any spills.

It needs no GPU: Mesa's RADV driver compiles for a named chip on its null device. wgpu cannot open
that device, so this calls Vulkan itself.
Usage: scripts/gpu_amd_stats.py FAMILY FILE.spv...     (FAMILY: navi21, gfx1100, vega10, ...)
"""

import ctypes as c
import os
import re
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path

COLUMNS = ["VGPRs", "SGPRs", "LDS size", "Subgroups per SIMD", "Instructions"]
SPILLS = ["Spilled SGPRs", "Spilled VGPRs", "Scratch size"]
COMPUTE_STAGE = 0x20
UNIFORM_BUFFER, STORAGE_BUFFER = 6, 7
NULL = c.c_void_p()
TRIES = 10

Field = int | c.c_void_p | c.c_char_p | c.c_size_t | c.Structure


def struct(*fields: Field) -> c.Structure:
    """A C struct with these fields, where an int is a uint32_t."""
    types = [
        (f"f{at}", c.c_uint32 if isinstance(field, int) else type(field)) for at, field in enumerate(fields)
    ]
    made: c.Structure = type("Struct", (c.Structure,), {"_fields_": types})(*fields)
    return made


def pointer(target: c.Structure | c.c_void_p | c.c_float) -> c.c_void_p:
    """A pointer that keeps its target alive."""
    return c.cast(c.pointer(target), c.c_void_p)


class Compiler:
    """The null device, with the back end's one pipeline layout."""

    def __init__(self, family: str) -> None:
        drivers = sorted(Path("/usr/share/vulkan/icd.d").glob("radeon_icd*.json"))
        if not drivers:
            sys.exit("RADV is missing: apt-get install mesa-vulkan-drivers")
        driver = ":".join(map(str, drivers))
        os.environ.update(VK_ICD_FILENAMES=driver, VK_DRIVER_FILES=driver, NODEVICE_SELECT="1")
        os.environ.update(RADV_FORCE_FAMILY=family, RADV_DEBUG="shaderstats,nocache")
        self.vulkan = c.CDLL("libvulkan.so.1")

        application = struct(0, NULL, NULL, 0, NULL, 0, 1 << 22 | 2 << 12)
        instance = self.create(
            "Instance", pointer(struct(1, NULL, 0, pointer(application), 0, NULL, 0, NULL))
        )
        physical = c.c_void_p()
        self.vulkan.vkEnumeratePhysicalDevices(instance, c.byref(c.c_uint32(1)), c.byref(physical))
        if not physical:
            sys.exit(f"RADV has no null device for {family}")
        queue = struct(2, NULL, 0, 0, 1, pointer(c.c_float(1)))
        device = struct(3, NULL, 0, 1, pointer(queue), 0, NULL, 0, NULL, NULL)
        self.device = self.create("Device", physical, pointer(device))

        kinds = [UNIFORM_BUFFER] + [STORAGE_BUFFER] * 7
        bindings = struct(*(struct(at, kind, 1, COMPUTE_STAGE, NULL) for at, kind in enumerate(kinds)))
        group_info = struct(32, NULL, 0, len(kinds), pointer(bindings))
        group = self.create("DescriptorSetLayout", self.device, pointer(group_info))
        layout_info = struct(30, NULL, 0, 1, pointer(group), 0, NULL)
        self.layout = self.create("PipelineLayout", self.device, pointer(layout_info))

    def create(self, what: str, *arguments: c.c_void_p | int) -> c.c_void_p:
        handle = c.c_void_p()
        if code := getattr(self.vulkan, f"vkCreate{what}")(*arguments, NULL, c.byref(handle)):
            raise RuntimeError(f"vkCreate{what} returned {code}")
        return handle

    def statistics(self, spirv: bytes) -> dict[str, int]:
        """Compiles a kernel, and reads what the driver prints to standard error meanwhile."""
        module_info = struct(16, NULL, 0, c.c_size_t(len(spirv)), c.c_char_p(spirv))
        module = self.create("ShaderModule", self.device, pointer(module_info))
        stage = struct(18, NULL, 0, COMPUTE_STAGE, module, c.c_char_p(b"main"), NULL)
        pipeline = struct(29, NULL, 0, stage, self.layout, NULL, 0)
        with tempfile.TemporaryFile("w+") as log:
            stderr = os.dup(2)
            os.dup2(log.fileno(), 2)
            try:
                self.create("ComputePipelines", self.device, NULL, 1, pointer(pipeline))
            finally:
                os.dup2(stderr, 2)
                os.close(stderr)
            log.seek(0)
            return {
                name: int(value) for name, value in re.findall(r"^(.+): (\d+)$", log.read(), re.MULTILINE)
            }


def compile_here(family: str, path: Path) -> dict[str, int]:
    return Compiler(family).statistics(path.read_bytes())


def compile_apart(family: str, path: Path) -> dict[str, int]:
    """Mesa 22.3's null device crashes at random in a few compilations of a hundred, whatever the kernel."""
    for _ in range(TRIES):
        with ProcessPoolExecutor(1) as process, suppress(BrokenProcessPool):
            return process.submit(compile_here, family, path).result()
        print(f"the driver crashed on {path.stem}", file=sys.stderr)
    sys.exit(f"{path} crashes the driver every time")


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    print(f"{sys.argv[1]:26}", *COLUMNS, *SPILLS, sep="  ")
    spilling = []
    for path in map(Path, sys.argv[2:]):
        found = compile_apart(sys.argv[1], path)
        print(f"{path.stem:26}", *(f"{found[name]:{len(name)}}" for name in COLUMNS + SPILLS), sep="  ")
        if any(found[name] for name in SPILLS):
            spilling.append(path.stem)
    if spilling:
        sys.exit(f"these kernels spill registers: {', '.join(spilling)}")


if __name__ == "__main__":
    main()
