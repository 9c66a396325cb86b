cmake_minimum_required(VERSION 3.20)
project(parklot VERSION 0.2.0 LANGUAGES CXX
        DESCRIPTION "Small, fast synchronization primitives on a parking lot")

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
if(top_level)
  option(BUILD_TESTING "Build parklot's tests, which need GoogleTest" ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
  endif()
endif()

find_package(Threads REQUIRED)
# A parent project's own Abseil comes first: two copies in one program break the one-definition rule.
if(NOT TARGET absl::function_ref)
  find_package(absl CONFIG REQUIRED)
endif()

file(GLOB_RECURSE headers CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
     platform/*.h parking/*.h primitives/*.h)

# The core's folders. Each layer's async/ and diagnostics/ have the opt-in libraries, which the files
# in tools/cmake/ add. `tools/check targets` holds all of these to the sources of Bazel's targets.
set(core_folders parking/internal/diagnostics/hooks)
foreach(layer platform parking primitives)
  file(GLOB entries CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" ${layer}/internal/*)
  list(REMOVE_ITEM entries ${layer}/internal/async ${layer}/internal/diagnostics)
  foreach(folder ${layer} ${layer}/internal ${entries})
    if(IS_DIRECTORY "${PROJECT_SOURCE_DIR}/${folder}")
      list(APPEND core_folders ${folder})
    endif()
  endforeach()
endforeach()
list(TRANSFORM core_folders APPEND "/*.cc" OUTPUT_VARIABLE patterns)
file(GLOB sources CONFIGURE_DEPENDS ${patterns})

# Headers are included as parklot/<folder>/<file>.h, whatever the checkout is called. Forwarding
# headers give them that name without symbolic links, which Windows may refuse.
function(parklot_forward_headers)
  foreach(header IN LISTS ARGN)
    file(CONFIGURE OUTPUT "${PROJECT_BINARY_DIR}/include/parklot/${header}"
         CONTENT "#include \"@PROJECT_SOURCE_DIR@/@header@\"\n" @ONLY)
  endforeach()
endfunction()
parklot_forward_headers(${headers})

add_library(parklot ${sources})
add_library(parklot::parklot ALIAS parklot)
set_target_properties(parklot PROPERTIES POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_compile_features(parklot PUBLIC cxx_std_20)
target_include_directories(parklot PUBLIC "$<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>"
                           "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
target_link_libraries(parklot PUBLIC absl::function_ref Threads::Threads)

if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13
   AND NOT CMAKE_CXX_FLAGS MATCHES "_GLIBCXX_USE_POSIX_SEMAPHORE")
  message(WARNING "This standard library's std::stop_callback can hang, and with it any wait that "
                  "takes a stop_token. Add -D_GLIBCXX_USE_POSIX_SEMAPHORE=1 to CMAKE_CXX_FLAGS.")
endif()

option(PARKLOT_CHECKED "Have locks record their holders, so that deadlocks can be found" OFF)
if(PARKLOT_CHECKED)
  set(checked_flag -DPARKLOT_CHECKED)
  target_compile_definitions(parklot PUBLIC PARKLOT_CHECKED)
endif()

option(PARKLOT_PORTABLE "On Linux, sleep on pthreads as macOS and the BSDs do, not on futexes" OFF)
if(PARKLOT_PORTABLE)
  target_compile_definitions(parklot PRIVATE PARKLOT_PORTABLE)
endif()

# GCC 12 calls libatomic for one-byte atomics on RISC-V.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#include <atomic>
  std::atomic<unsigned char> byte; std::atomic<unsigned long long> word;
  int main() { return byte.exchange(1) + static_cast<int>(word.exchange(1)); }"
  PARKLOT_HAS_INLINE_ATOMICS)
if(NOT PARKLOT_HAS_INLINE_ATOMICS)
  set(system_libs -latomic)
  target_link_libraries(parklot PUBLIC atomic)
endif()

if(WIN32)
  set(system_libs -lsynchronization)
  target_link_libraries(parklot PRIVATE synchronization)
  if(BUILD_SHARED_LIBS)
    # See platform/internal/config.h.
    set(dll_flag -DPARKLOT_DLL)
    target_compile_definitions(parklot PUBLIC PARKLOT_DLL)
    add_compile_definitions(
      "$<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,SHARED_LIBRARY>:PARKLOT_INTERNAL_EXPORTS>")
  endif()
endif()

set(cmake_dir "${CMAKE_INSTALL_LIBDIR}/cmake/parklot")
install(TARGETS parklot EXPORT parklot-targets)
# Exporting fails if a parent project's Abseil is not exported too.
option(PARKLOT_INSTALL "Build all of parklot's libraries, and install them" ${top_level})
if(PARKLOT_INSTALL)
  install(EXPORT parklot-targets NAMESPACE parklot:: DESTINATION "${cmake_dir}")
elseif(NOT top_level)
  # The parent builds only what it links, and its installation leaves this folder out.
  set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ON)
endif()
foreach(header IN LISTS headers)
  get_filename_component(folder "${header}" DIRECTORY)
  install(FILES "${header}" DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}/parklot/${folder}")
endforeach()
# A project written against one release builds with every later one, across major versions too.
write_basic_package_version_file(parklot-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES tools/cmake/parklot-config.cmake "${PROJECT_BINARY_DIR}/parklot-config-version.cmake"
        DESTINATION "${cmake_dir}")

install(FILES tools/gdb/parklot_gdb.py DESTINATION "${CMAKE_INSTALL_DATADIR}/parklot")

# Fills in tools/cmake/NAME.pc.in, and installs it.
function(parklot_install_pkg_config name)
  configure_file(tools/cmake/${name}.pc.in ${name}.pc @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/${name}.pc" DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endfunction()

# Adds the opt-in library parklot::NAME, whose file is libparklot-NAME, on top of the core.
function(parklot_add_library name)
  add_library(parklot_${name} ${ARGN})
  add_library(parklot::${name} ALIAS parklot_${name})
  set_target_properties(parklot_${name} PROPERTIES EXPORT_NAME ${name} OUTPUT_NAME parklot-${name}
                        POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
                        SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  target_link_libraries(parklot_${name} PUBLIC parklot)
endfunction()

include(tools/cmake/diagnostics.cmake)
include(tools/cmake/async.cmake)
include(tools/cmake/preload.cmake)

# parklot.pc finds the headers from its own place, so that `cmake --install --prefix` works.
file(RELATIVE_PATH lib_to_include
     "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
parklot_install_pkg_config(parklot)

if(top_level AND BUILD_TESTING)
  enable_testing()
  find_package(GTest CONFIG REQUIRED)
  file(GLOB support CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" tests/support/*.h)
  parklot_forward_headers(${support})
  file(GLOB tests CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/tests"
       tests/platform/*_test.cc tests/parking/*_test.cc tests/primitives/*_test.cc)
  foreach(test IN LISTS tests)
    string(REGEX REPLACE "(.*)/(.*)\\.cc" "\\1_\\2" name "${test}")
    add_executable(${name} "tests/${test}")
    # absl::time is for the test of the opt-in header.
    target_link_libraries(${name} PRIVATE parklot absl::time GTest::gmock_main ${CMAKE_DL_LIBS})
    add_test(NAME ${name} COMMAND ${name})
    set_tests_properties(${name} PROPERTIES TIMEOUT 300)
  endforeach()
endif()
