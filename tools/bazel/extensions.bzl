"""The module extension that offers the system's libraries. Bazel 4 cannot load this file."""

load(":system_libraries.bzl", "system_libraries")

def _system_impl(_ctx):
    system_libraries()

system = module_extension(
    implementation = _system_impl,
    doc = "Declares the system's libraries. Each is looked for only when a target needs it.",
)
