"""Stand-ins for the three repositories that Bazel 4 would download before building anything.

In that release the rule sets only forward to rules built into Bazel, so nothing is lost.
"""

_CC_RULES = [
    "cc_binary",
    "cc_import",
    "cc_library",
    "cc_test",
    "cc_toolchain",
    "cc_toolchain_suite",
]

_JAVA_RULES = [
    "java_binary",
    "java_import",
    "java_library",
    "java_runtime",
    "java_test",
    "java_toolchain",
]

# Every cc_test depends on these, though only `bazel coverage` runs them.
_COVERAGE_TOOLS = ["coverage_report_generator", "lcov_merger"]

def _stand_in_impl(ctx):
    for path, text in ctx.attr.files.items():
        ctx.file(path, text, executable = False)

_stand_in = repository_rule(
    implementation = _stand_in_impl,
    attrs = {"files": attr.string_dict(doc = "The text of each file, by its path.")},
)

def _for_each(names, template):
    return "".join([template.format(name = name) for name in names])

def _forwarding_rules(language, rules):
    _stand_in(
        name = "rules_" + language,
        files = {
            language + "/BUILD": "",
            language + "/defs.bzl": _for_each(
                rules,
                "def {name}(**kwargs):\n    native.{name}(**kwargs)\n",
            ),
        },
    )

# buildifier: disable=unnamed-macro
def offline_stand_ins():
    """Declares the stand-ins under Bazel 4. Later releases need the real rule sets."""

    # Debian's builds report no version at all. Its Bazel 7 has this function; its Bazel 4 has not.
    is_recent = hasattr(native, "package_relative_label")
    if is_recent or native.bazel_version.partition(".")[0] not in ["", "4"]:
        return
    _forwarding_rules("cc", _CC_RULES)
    _forwarding_rules("java", _JAVA_RULES)
    _stand_in(
        name = "remote_coverage_tools",
        files = {
            "BUILD": _for_each(
                _COVERAGE_TOOLS,
                'filegroup(name = "{name}", visibility = ["//visibility:public"])\n',
            ),
        },
    )
