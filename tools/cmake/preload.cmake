# parklot::preload, and parklot-run with its two libraries: libparklot-preload.so, and the one that this
# loads for a profile.
option(PARKLOT_PRELOAD "Build parklot-run and parklot::preload, where the system allows" ON)
if(NOT PARKLOT_PRELOAD OR NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  return()
endif()

check_cxx_source_compiles("#include <pthread.h>
  #if __GLIBC__ * 100 + __GLIBC_MINOR__ < 234 || !__LP64__ || !(__x86_64__ || __aarch64__)
  #error
  #endif
  int main() {}" PARKLOT_CAN_PRELOAD)
# A sanitized library could not be loaded into other programs, and a static link has no loader.
if(NOT PARKLOT_CAN_PRELOAD
   OR "${CMAKE_CXX_FLAGS} ${CMAKE_EXE_LINKER_FLAGS}" MATCHES "-fsanitize=|-static( |$|-pie)")
  message(STATUS "parklot: parklot-run and parklot::preload are left out. They need a shared glibc "
                 "2.34 or later on x86-64 or AArch64, and no sanitizer")
  return()
endif()

file(GLOB_RECURSE preload_headers CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
     tools/preload/*.h)
parklot_forward_headers(${preload_headers})
file(GLOB linked_sources CONFIGURE_DEPENDS tools/preload/*.cc tools/preload/linked/*.cc)
file(GLOB module_sources CONFIGURE_DEPENDS tools/preload/*.cc tools/preload/shared/*.cc)
file(GLOB run_sources CONFIGURE_DEPENDS tools/preload/run/*.cc tools/preload/profile/open_store.cc)
file(GLOB profile_sources CONFIGURE_DEPENDS tools/preload/profile/*.cc
     parking/internal/diagnostics/records/*.cc platform/internal/diagnostics/capture/*.cc
     platform/internal/sharing/*.cc platform/internal/os_basics.cc)

# tools/preload/BUILD.bazel gives the reasons for the options of these three.
add_library(parklot_preload_linked STATIC ${linked_sources})
add_library(parklot_preload MODULE ${module_sources})
add_library(parklot_preload_profile MODULE ${profile_sources})
foreach(form parklot_preload_linked parklot_preload parklot_preload_profile)
  target_compile_features(${form} PRIVATE cxx_std_20)
  target_include_directories(${form} PRIVATE "${PROJECT_BINARY_DIR}/include"
    "$<TARGET_PROPERTY:absl::function_ref,INTERFACE_INCLUDE_DIRECTORIES>")
  target_compile_options(${form} PRIVATE -fno-exceptions -fasynchronous-unwind-tables
    -fno-delete-null-pointer-checks -fvisibility=hidden)
endforeach()

# The form that is linked into a program, which need not refer to any of it. Its file has a name of its
# own, since -lparklot-preload would find the other form.
add_library(parklot::preload ALIAS parklot_preload_linked)
set_target_properties(parklot_preload_linked PROPERTIES EXPORT_NAME preload
                      OUTPUT_NAME parklot-preload-linked POSITION_INDEPENDENT_CODE ON)
target_link_options(parklot_preload_linked INTERFACE
  "LINKER:--whole-archive,$<TARGET_FILE:parklot::preload>,--no-whole-archive")
install(TARGETS parklot_preload_linked EXPORT parklot-targets)
parklot_install_pkg_config(parklot-preload)

# The form that parklot-run loads.
target_compile_options(parklot_preload PRIVATE -O2 -DNDEBUG -fno-lto -fno-stack-protector
  -Wp,-U_FORTIFY_SOURCE -Wp,-U_GLIBCXX_ASSERTIONS)
target_link_options(parklot_preload PRIVATE -nostdlib "LINKER:-z,now,-z,nodelete"
  "LINKER:--no-as-needed,-l:libdl.so.2,-l:libpthread.so.0,--as-needed")
# Here it comes after a packager's --no-undefined.
target_link_libraries(parklot_preload PRIVATE -Wl,--unresolved-symbols=ignore-all)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "aarch64")
  target_compile_options(parklot_preload PRIVATE -mno-outline-atomics)
else()
  set(versions "${PROJECT_SOURCE_DIR}/tools/preload/shared/versions.map")
  target_link_options(parklot_preload PRIVATE "LINKER:--version-script=${versions}")
endif()
set_target_properties(parklot_preload PROPERTIES OUTPUT_NAME parklot-preload
                      INTERPROCEDURAL_OPTIMIZATION OFF LINK_DEPENDS "${versions}")

# The recorder, which that loads for a profile.
set(exports "${PROJECT_SOURCE_DIR}/tools/preload/profile/exports.map")
target_compile_options(parklot_preload_profile PRIVATE -O2 -Wp,-U_GLIBCXX_ASSERTIONS)
target_compile_definitions(parklot_preload_profile PRIVATE $<$<BOOL:${PARKLOT_PORTABLE}>:PARKLOT_PORTABLE>)
target_link_options(parklot_preload_profile PRIVATE
  "LINKER:--version-script=${exports},-z,now,--as-needed")
set_target_properties(parklot_preload_profile PROPERTIES OUTPUT_NAME parklot-preload-profile
                      LINK_DEPENDS "${exports}")

add_executable(parklot-run ${run_sources} $<TARGET_OBJECTS:parklot_reports>)
target_compile_features(parklot-run PRIVATE cxx_std_20)
target_include_directories(parklot-run PRIVATE "${PROJECT_BINARY_DIR}/include")
target_link_libraries(parklot-run PRIVATE absl::function_ref ${report_libraries} Threads::Threads)
target_link_options(parklot-run PRIVATE LINKER:--as-needed)
file(RELATIVE_PATH bin_to_lib "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
target_compile_definitions(parklot-run PRIVATE "PARKLOT_BIN_TO_LIB=\"./${bin_to_lib}\"")
set_property(TARGET parklot-run APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${bin_to_lib}")
add_dependencies(parklot-run parklot_preload parklot_preload_profile)
install(TARGETS parklot-run parklot_preload parklot_preload_profile
        LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
