"""The system's Abseil, GoogleTest, liburing and Google Benchmark, under their upstream labels.

Distributions ship these without BUILD files, so the targets are made from what pkg-config says.
Bazel sets a repository up only when a target needs it: the tests run without Google Benchmark.
"""

# A new package also needs its BUILD file in system_abseil/. Consumers may depend on any of these
# targets, and docs/installing.md lists them, so none may be removed.
_ABSEIL_TARGETS = [
    "base:base",
    "base:config",
    "base:core_headers",
    "container:flat_hash_map",
    "debugging:symbolize",
    "flags:flag",
    "flags:parse",
    "functional:any_invocable",
    "functional:function_ref",
    "strings:str_format",
    "strings:strings",
    "synchronization:synchronization",
    "time:time",
]

# The pkg-config modules that are not named after their target alone.
_ABSEIL_MODULES = {"flag": "flags", "parse": "flags_parse"}

_LOAD = 'load("@rules_cc//cc:defs.bzl", "cc_library")\n'

_HEADERS = """
cc_library(
    name = "headers",
    hdrs = glob(["include/**"]),
    includes = ["include"],
    visibility = ["//:__subpackages__"],
)
"""

_LIBRARY = """
cc_library(
    name = "{name}",
    linkopts = {linkopts},
    visibility = ["//visibility:public"],
    deps = ["//:headers"],
)
"""

def _pkg_config(ctx, option, modules):
    result = ctx.execute(["pkg-config", option] + modules)
    if result.return_code != 0:
        fail("pkg-config cannot find {}. On Debian, install pkgconf and {}.\n{}".format(
            " ".join(modules),
            ctx.attr.debian_package,
            result.stderr,
        ))
    return result.stdout.strip()

def _system_library_impl(ctx):
    # Linking only the library's own folders keeps the rest of the system's headers off the path.
    include_dir = _pkg_config(ctx, "--variable=includedir", ctx.attr.targets.values()[0][:1])
    for folder in ctx.attr.header_folders:
        ctx.symlink(include_dir + "/" + folder, "include/" + folder)

    packages = {"": _HEADERS}
    for label, modules in ctx.attr.targets.items():
        package, name = label.split(":")
        libs = "" if label in ctx.attr.header_only else _pkg_config(ctx, "--libs", modules)
        packages[package] = packages.get(package, "") + _LIBRARY.format(
            name = name,
            linkopts = [flag for flag in libs.split(" ") if flag],
        )
    for package, text in packages.items():
        ctx.file((package or ".") + "/BUILD.bazel", _LOAD + text, executable = False)

_system_library = repository_rule(
    implementation = _system_library_impl,
    attrs = {
        "debian_package": attr.string(doc = "What to install when the library is missing."),
        "header_folders": attr.string_list(doc = "The library's folders in its include path."),
        "header_only": attr.string_list(doc = "The targets of which parklot links nothing."),
        "targets": attr.string_list_dict(doc = "The pkg-config modules of each package:name."),
    },
    environ = ["PKG_CONFIG_PATH"],
    local = True,
)

def _abseil_module(target):
    name = target.split(":")[1]
    return "absl_" + _ABSEIL_MODULES.get(name, name)

# buildifier: disable=unnamed-macro
def system_abseil():
    """Declares @com_google_absl. A consumer that has no Abseil of its own may call this."""
    _system_library(
        name = "com_google_absl",
        debian_package = "libabsl-dev",
        header_folders = ["absl"],
        header_only = ["absl/functional:any_invocable", "absl/functional:function_ref"],
        targets = {"absl/" + target: [_abseil_module(target)] for target in _ABSEIL_TARGETS},
    )

# buildifier: disable=unnamed-macro
def system_liburing():
    """Declares @liburing. A consumer that wants //:uring and has no liburing may call this."""
    _system_library(
        name = "liburing",
        debian_package = "liburing-dev",
        header_folders = ["liburing", "liburing.h"],
        targets = {":liburing": ["liburing"]},
    )

# buildifier: disable=unnamed-macro
def system_abseil_aliases():
    """Fills one package of the module in system_abseil/."""
    for target in _ABSEIL_TARGETS:
        package, name = ("absl/" + target).split(":")
        if package == native.package_name():
            native.alias(
                name = name,
                actual = "@system_abseil//absl/" + target,
                visibility = ["//visibility:public"],
            )

# buildifier: disable=unnamed-macro
def system_libraries():
    """Declares the four repositories."""
    system_abseil()
    _system_library(
        name = "com_google_googletest",
        debian_package = "libgmock-dev",
        header_folders = ["gmock", "gtest"],
        # Upstream's targets include GoogleMock.
        targets = {":gtest": ["gmock"], ":gtest_main": ["gmock_main"]},
    )
    system_liburing()
    _system_library(
        name = "com_github_google_benchmark",
        debian_package = "libbenchmark-dev",
        header_folders = ["benchmark"],
        targets = {":benchmark": ["benchmark"]},
    )
