#!/usr/bin/env bash
# Makes FOLDER a consumer's own Abseil: a Bazel repository and module, a CMake subdirectory, and a
# prefix for find_package and pkg-config. It has only the targets that parklot's library names.
#
# The headers are a copy of the system's in which FunctionRef has another name. That name is in the
# symbols of parklot's functions, so a parklot that was compiled against another Abseil cannot link.
set -euo pipefail
# shellcheck source=tools/lib/common.sh
source "$(dirname "$0")/../../tools/lib/common.sh"

(($# == 1)) || usage "own_abseil.sh FOLDER"
mkdir -p "$1"/{include,lib/pkgconfig,lib/cmake/absl}
cd "$1"

system=$(pkg-config --variable=includedir absl_base)/absl
cp -RL "$system" include
{
  printf '#define MONOREPO_ABSEIL\n#define FunctionRef MonorepoFunctionRef\n'
  cat "$system/functional/function_ref.h"
} >include/absl/functional/function_ref.h

touch WORKSPACE
cat >MODULE.bazel <<'END'
module(name = "abseil-cpp", compatibility_level = 1)
bazel_dep(name = "rules_cc", version = "0.0.9")
END
load='load("@rules_cc//cc:defs.bzl", "cc_library")'
cat >BUILD.bazel <<END
$load
cc_library(name = "headers", hdrs = glob(["include/**"]), includes = ["include"],
           visibility = ["//:__subpackages__"])
END

# One package:name a line.
targets=$(
  sed -nE 's|.*"@com_google_absl//(absl/[^"]*)".*|\1|p' \
    "$PARKLOT_ROOT"/{platform,parking,primitives}/BUILD.bazel |
    sed -E '/:/!s|[^/]*$|&:&|' | sort -u
)
for target in $targets; do
  package=${target%:*} name=${target#*:} libs=()
  [[ $package == absl/functional ]] || read -ra libs <<<"$(pkg-config --libs "absl_$name")"

  mkdir -p "$package"
  [[ -e $package/BUILD.bazel ]] || echo "$load" >"$package/BUILD.bazel"
  cat >>"$package/BUILD.bazel" <<END
cc_library(name = "$name", deps = ["//:headers"], visibility = ["//visibility:public"],
           linkopts = [flag for flag in "${libs[*]}".split(" ") if flag])
END

  # As upstream's, a subdirectory's targets are in no export set.
  cat >>CMakeLists.txt <<END
add_library(absl_$name INTERFACE)
add_library(absl::$name ALIAS absl_$name)
target_include_directories(absl_$name INTERFACE "$PWD/include")
target_link_libraries(absl_$name INTERFACE ${libs[*]})
END
  cat >>lib/cmake/absl/abslConfig.cmake <<END
add_library(absl::$name INTERFACE IMPORTED)
target_include_directories(absl::$name INTERFACE "$PWD/include")
target_link_libraries(absl::$name INTERFACE ${libs[*]})
END
  cat >"lib/pkgconfig/absl_$name.pc" <<END
Name: absl_$name
Description: The consumer's own Abseil
Version: $(pkg-config --modversion absl_base)
Cflags: -I$PWD/include
Libs: ${libs[*]}
END
done
