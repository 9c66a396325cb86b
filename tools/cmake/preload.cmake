# parklot::preload, and parklot-run with its two libraries: libparklot-preload.so, and the one that this
# loads for a profile.
option(PARKLOT_PRELOAD "Build parklot-run and parklot::preload, where the system allows" ON)
if(NOT PARKLOT_PRELOAD OR NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  return()
endif()

# Sets `result` if the source links as a shared library, with any further libraries and flags.
function(parklot_check_shared_library result source)
  set(CMAKE_REQUIRED_FLAGS "-fPIC -std=c++20")
  set(CMAKE_REQUIRED_LINK_OPTIONS -shared -Wl,--no-undefined)
  set(CMAKE_REQUIRED_LIBRARIES ${ARGN})
  check_cxx_source_compiles("${source}" ${result})
endfunction()

parklot_check_shared_library(PARKLOT_CAN_PRELOAD "#include <pthread.h>
  #if __GLIBC__ * 100 + __GLIBC_MINOR__ < 234 || !__LP64__ || !(__x86_64__ || __aarch64__)
  #error
  #endif")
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
file(GLOB run_sources CONFIGURE_DEPENDS tools/preload/run/*.cc)

# tools/preload/BUILD.bazel gives the reasons for the options of these two.
add_library(parklot_preload_linked STATIC ${linked_sources})
add_library(parklot_preload MODULE ${module_sources})
foreach(form parklot_preload_linked parklot_preload)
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

add_executable(parklot-run ${run_sources})
target_compile_features(parklot-run PRIVATE cxx_std_20)
target_include_directories(parklot-run PRIVATE "${PROJECT_BINARY_DIR}/include")
file(RELATIVE_PATH bin_to_lib "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
target_compile_definitions(parklot-run PRIVATE "PARKLOT_BIN_TO_LIB=\"./${bin_to_lib}\"")
add_dependencies(parklot-run parklot_preload)
install(TARGETS parklot-run parklot_preload LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")

# A static Abseil can go into a shared library only if it is position-independent.
set(abseil absl::str_format absl::strings absl::symbolize)
get_target_property(is_imported absl::symbolize IMPORTED)
if(is_imported)
  parklot_check_shared_library(PARKLOT_CAN_SHARE_ABSEIL "#include <absl/debugging/symbolize.h>
    #include <absl/strings/str_cat.h>
    #include <absl/strings/str_format.h>
    std::string name(void* code, char* text) {
      return absl::StrCat(absl::Symbolize(code, text, 1), absl::StrFormat(\"%p\", code));
    }" ${abseil})
else()
  get_target_property(PARKLOT_CAN_SHARE_ABSEIL absl::symbolize POSITION_INDEPENDENT_CODE)
endif()
if(NOT PARKLOT_CAN_SHARE_ABSEIL)
  message(STATUS "parklot: Abseil is not position-independent, so parklot-run cannot profile")
  return()
endif()

file(GLOB profile_sources CONFIGURE_DEPENDS tools/preload/profile/*.cc)
# It has an unwinder of its own, since libgcc's shared one has a mutex, which may be the one that was
# waited for. A shared parklot's stack.cc calls the shared one, so it then needs its own copy too.
get_target_property(library_type parklot TYPE)
if(library_type STREQUAL "SHARED_LIBRARY")
  list(APPEND profile_sources platform/internal/os/stack.cc)
endif()
add_library(parklot_preload_profile MODULE ${profile_sources} $<TARGET_OBJECTS:parklot_diagnostics>)
target_link_libraries(parklot_preload_profile PRIVATE parklot ${abseil})
add_dependencies(parklot_preload_profile parklot_diagnostics)
target_link_options(parklot_preload_profile PRIVATE -static-libgcc
  "LINKER:--version-script=${PROJECT_SOURCE_DIR}/tools/preload/profile/exports.map,--as-needed")
set_target_properties(parklot_preload_profile PROPERTIES OUTPUT_NAME parklot-preload-profile
                      INSTALL_RPATH "$ORIGIN")
add_dependencies(parklot-run parklot_preload_profile)
install(TARGETS parklot_preload_profile LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
