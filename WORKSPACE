workspace(name = "parklot")

# This file serves parklot's own checkout only. A consumer brings its own Abseil.

load("//tools/bazel:offline.bzl", "offline_stand_ins")
load("//tools/bazel:system_libraries.bzl", "system_libraries")

offline_stand_ins()

system_libraries()
