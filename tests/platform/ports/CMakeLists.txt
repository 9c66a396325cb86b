# What the lanes for other platforms build: parklot by its own CMakeLists.txt, and
# all of its portable tests as one program, which is several times quicker than a program each.
cmake_minimum_required(VERSION 3.20)
project(parklot_ports CXX)

get_filename_component(root "${PROJECT_SOURCE_DIR}/../../.." ABSOLUTE)
set(TEST_OPTIMIZATION -O0 CACHE STRING "For the tests; the library always gets -O2")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}")
# Lets the tests compile while the library still does.
set(CMAKE_OPTIMIZE_DEPENDENCIES ON)

if(CMAKE_CROSSCOMPILING)
  # The core needs only Abseil's headers, and the host's serve if its other headers stay hidden.
  set(ABSEIL_HEADERS /usr/include/absl CACHE PATH "Abseil's absl folder")
  file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/abseil")
  file(CREATE_LINK "${ABSEIL_HEADERS}" "${PROJECT_BINARY_DIR}/abseil/absl" SYMBOLIC)
  foreach(name any_invocable function_ref str_format strings symbolize time)
    add_library(absl::${name} INTERFACE IMPORTED)
    target_include_directories(absl::${name} INTERFACE "${PROJECT_BINARY_DIR}/abseil")
  endforeach()
  target_compile_definitions(absl::time INTERFACE PARKLOT_TEST_WITHOUT_ABSL_TIME)

  set(GOOGLETEST_SOURCES /usr/src/googletest/googletest CACHE PATH "The folder with GoogleTest's src")
  add_library(gtest STATIC "${GOOGLETEST_SOURCES}/src/gtest-all.cc"
              "${GOOGLETEST_SOURCES}/src/gtest_main.cc")
  target_include_directories(gtest SYSTEM PUBLIC "${GOOGLETEST_SOURCES}/include"
                             PRIVATE "${GOOGLETEST_SOURCES}")
  add_library(GTest::gtest_main ALIAS gtest)
else()
  find_package(absl CONFIG REQUIRED)
  find_package(GTest CONFIG REQUIRED)
endif()

add_compile_options(-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
add_subdirectory("${root}" parklot EXCLUDE_FROM_ALL)
target_compile_options(parklot PRIVATE -O2)
# The suite does not use parklot::async, but this way its sources too must compile and link.
if(TARGET parklot_async)
  get_target_property(async_sources parklot_async SOURCES)
  target_sources(parklot PRIVATE ${async_sources})
endif()
# A translation unit for each folder, since parsing the standard headers is most of the work.
set_target_properties(parklot PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(folder platform parking primitives)
  file(GLOB_RECURSE group "${root}/${folder}/*.cc")
  # It must choose the version of Windows before any header does.
  list(FILTER group EXCLUDE REGEX "/os/windows\\.cc$")
  set_source_files_properties(${group} DIRECTORY "${root}" PROPERTIES UNITY_GROUP ${folder})
endforeach()

# For parklot/tests/...
file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/include/parklot")
file(CREATE_LINK "${root}/tests" "${PROJECT_BINARY_DIR}/include/parklot/tests" SYMBOLIC)
include_directories("${PROJECT_BINARY_DIR}/include")
add_compile_options(${TEST_OPTIMIZATION})

file(GLOB core_headers CONFIGURE_DEPENDS RELATIVE "${root}"
     "${root}/parking/*.h" "${root}/primitives/*.h")
list(REMOVE_ITEM core_headers parking/absl_time.h parking/async_options.h parking/async_park.h
     parking/async_port.h parking/diagnostics.h primitives/async_waits.h)
list(TRANSFORM core_headers REPLACE ".+" "<parklot/\\0>")

file(GLOB tests CONFIGURE_DEPENDS "${root}/tests/platform/*_test.cc"
     "${root}/tests/parking/*_test.cc" "${root}/tests/primitives/*_test.cc")
if(BUILD_SHARED_LIBS)
  # These look into the waiting policy's hints, which a shared library keeps to itself.
  foreach(name parking/patience parking/spin parking/thread_hints primitives/turns)
    list(REMOVE_ITEM tests "${root}/tests/${name}_test.cc")
  endforeach()
endif()
add_executable(suite ${tests})
target_link_libraries(suite PRIVATE parklot::parklot absl::time GTest::gtest_main)
target_precompile_headers(suite PRIVATE <condition_variable> <future> <random> <shared_mutex>
                          <thread> <gtest/gtest.h> ${core_headers})

# It tests what the optimizer may assume about the thread.
set_source_files_properties("${root}/tests/primitives/fiber_test.cc" PROPERTIES COMPILE_OPTIONS -O2
                            SKIP_PRECOMPILE_HEADERS ON)

if(WIN32 AND BUILD_SHARED_LIBS)
  add_library(dll_plugin SHARED dll_plugin.cc)
  target_link_libraries(dll_plugin PUBLIC parklot::parklot)
  add_executable(dll_program dll_program.cc)
  target_link_libraries(dll_program PRIVATE dll_plugin)
  # With every inline function emitted, the link fails if one calls what the DLL does not export.
  # MSVC imports no variable unasked, so neither may this. Users include windows.h first.
  target_compile_options(dll_program PRIVATE -fkeep-inline-functions)
  target_link_options(dll_program PRIVATE -Wl,--disable-auto-import)
  target_precompile_headers(dll_program PRIVATE <windows.h> ${core_headers})
endif()

# Modules with a static copy each. They use the checks of the lane `linking`.
if(WIN32 AND NOT BUILD_SHARED_LIBS)
  set(linking "${root}/tests/process/linking")
  add_library(copy OBJECT "${linking}/copy.cc")
  target_link_libraries(copy PUBLIC parklot::parklot)
  add_library(static_plugin MODULE)
  target_link_libraries(static_plugin PRIVATE copy -static)
  set_target_properties(static_plugin PROPERTIES PREFIX "")

  add_library(static_copies_main OBJECT static_copies.cc "${linking}/sharing.cc")
  add_executable(host_with_copy)
  target_link_libraries(host_with_copy PRIVATE static_copies_main copy)
  add_executable(host_without_copy)
  target_link_libraries(host_without_copy PRIVATE static_copies_main)
  add_custom_target(static_copies)
  add_dependencies(static_copies static_plugin host_with_copy host_without_copy)
  add_executable(exit_program exit_program.cc)
  target_link_libraries(exit_program PRIVATE parklot::parklot)
  add_custom_target(suite_and_copies)
  add_dependencies(suite_and_copies suite static_copies exit_program)
endif()

# The pthreads back end has a table of its own, which must survive a fork and be one in the process.
if(PARKLOT_PORTABLE)
  set(process "${root}/tests/process")
  add_library(waits STATIC "${process}/waits.cc" "${process}/static_locks.cc")
  target_link_libraries(waits PUBLIC parklot::parklot ${CMAKE_DL_LIBS})
  add_library(plugin OBJECT "${process}/plugin.cc")
  target_link_libraries(plugin PUBLIC waits)
  set_target_properties(waits plugin PROPERTIES POSITION_INDEPENDENT_CODE ON
                        CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  foreach(name first second)
    add_library(${name} MODULE)
    target_link_libraries(${name} PRIVATE plugin -Wl,-Bsymbolic-functions)
  endforeach()

  add_executable(fork_test "${process}/fork_test.cc")
  target_link_libraries(fork_test PRIVATE waits)
  add_executable(fork_leftovers_test "${process}/fork_leftovers_test.cc")
  target_link_libraries(fork_leftovers_test PRIVATE parklot::parklot)
  add_library(libraries_main OBJECT "${process}/libraries_test.cc")
  add_executable(loaded_libraries_test)
  target_link_libraries(loaded_libraries_test PRIVATE libraries_main ${CMAKE_DL_LIBS} -pthread)
  add_executable(program_and_plugin_test)
  target_link_libraries(program_and_plugin_test PRIVATE libraries_main plugin
                        -Wl,--export-dynamic-symbol=parklot_test_plugin)
endif()
