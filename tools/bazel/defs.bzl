"""The macros that parklot's BUILD files use.

Consumers load this file too, so it must load nothing but rules_cc, which every C++ build has.
"""

load("@rules_cc//cc:defs.bzl", "cc_library", "cc_test")

# For all the code of libparklot-preload-profile.so, which must bring no C++ runtime into a program.
RECORDER_COPTS = [
    "-O2",
    "-fno-exceptions",
    "-fasynchronous-unwind-tables",
    "-Wp,-U_GLIBCXX_ASSERTIONS",
]

def parklot_library(name, **kwargs):
    """A cc_library whose headers are included as "parklot/<folder>/<file>.h".

    Args:
      name: The target's name.
      **kwargs: Passed on to cc_library.
    """
    cc_library(
        name = name,
        include_prefix = "parklot",
        strip_include_prefix = "/",
        **kwargs
    )

def parklot_test(name, srcs, deps = [], size = "small", linkstatic = True, **kwargs):
    """A cc_test with GoogleTest and its main function.

    Args:
      name: The target's name.
      srcs: The test's sources.
      deps: Its dependencies other than GoogleTest.
      size: Small by default, so that a deadlock fails within a minute.
      linkstatic: On by default, which is how a cc_binary links parklot.
      **kwargs: Passed on to cc_test.
    """
    cc_test(
        name = name,
        srcs = srcs,
        deps = deps + ["@com_google_googletest//:gtest_main"],
        size = size,
        linkstatic = linkstatic,
        **kwargs
    )
