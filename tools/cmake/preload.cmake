# parklot-run, libparklot-preload.so, and the library that the latter loads for a profile.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#include <pthread.h>
  #if !defined(__linux__) || __GLIBC__ * 100 + __GLIBC_MINOR__ < 234 || !defined(__LP64__)
  #error
  #endif
  int main() {}" PARKLOT_HAS_RECENT_GLIBC)
set(versions "${PROJECT_SOURCE_DIR}/tools/preload/shared/${CMAKE_SYSTEM_PROCESSOR}.map")
option(PARKLOT_PRELOAD "Build parklot-run and its libraries, where the system allows" ON)
if(NOT PARKLOT_PRELOAD)
  return()
endif()
# A sanitizer's runtime wants the pthread functions for itself, and a static link has no loader.
if(NOT PARKLOT_HAS_RECENT_GLIBC OR NOT EXISTS "${versions}"
   OR "${CMAKE_CXX_FLAGS} ${CMAKE_EXE_LINKER_FLAGS}" MATCHES "-fsanitize=|-static( |$|-pie)")
  message(STATUS "parklot: parklot-run is left out; it needs a shared glibc 2.34 or later on "
                 "x86-64 or AArch64, and no sanitizer")
  return()
endif()

file(GLOB preload_headers CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
     tools/preload/*.h tools/preload/run/*.h)
parklot_forward_headers(${preload_headers})
file(GLOB preload_sources CONFIGURE_DEPENDS tools/preload/*.cc tools/preload/shared/*.cc)
file(GLOB run_sources CONFIGURE_DEPENDS tools/preload/run/*.cc)

# The two libraries have a copy of the lot and of Mutex that is compiled without exceptions, and
# without the options of the other targets.
set(lot_sources ${sources})
list(FILTER lot_sources EXCLUDE REGEX "/primitives/(internal/(ring/)?)?[^/]*$")
add_library(parklot_preload_core STATIC ${lot_sources} primitives/mutex.cc)
target_compile_features(parklot_preload_core PUBLIC cxx_std_20)
target_include_directories(parklot_preload_core PUBLIC "${PROJECT_BINARY_DIR}/include"
  "$<TARGET_PROPERTY:absl::function_ref,INTERFACE_INCLUDE_DIRECTORIES>")

add_library(parklot_preload MODULE ${preload_sources})
foreach(target parklot_preload_core parklot_preload)
  # Link-time optimization would lose the symbol versions.
  target_compile_options(${target} PRIVATE -fno-exceptions -fasynchronous-unwind-tables -fno-lto
                         -fno-semantic-interposition -fno-plt -ffunction-sections -fdata-sections)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON
                        INTERPROCEDURAL_OPTIMIZATION OFF)
endforeach()
target_link_libraries(parklot_preload PRIVATE parklot_preload_core)
# It depends on glibc alone. Binding at load keeps the loader's lock out of the lot.
target_link_options(parklot_preload PRIVATE -static-libstdc++ -static-libgcc
  "LINKER:--version-script=${versions},--gc-sections,--as-needed,--no-undefined,-z,now,-z,nodelete")
set_target_properties(parklot_preload PROPERTIES OUTPUT_NAME parklot-preload
                      LINK_DEPENDS "${versions}")

add_library(parklot_preload_profile MODULE tools/preload/profile/append.cc ${diagnostics_sources})
target_link_libraries(parklot_preload_profile PRIVATE parklot_preload_core absl::str_format
                      absl::strings absl::symbolize)
# An unwinder of its own, since the shared one has a mutex, which may be the one that was waited for.
target_link_options(parklot_preload_profile PRIVATE -static-libgcc
  "LINKER:--version-script=${PROJECT_SOURCE_DIR}/tools/preload/profile/hide_all.map,--as-needed")
set_target_properties(parklot_preload_profile PROPERTIES OUTPUT_NAME parklot-preload-profile)

add_executable(parklot-run ${run_sources})
target_compile_features(parklot-run PRIVATE cxx_std_20)
target_include_directories(parklot-run PRIVATE "${PROJECT_BINARY_DIR}/include")
file(RELATIVE_PATH bin_to_lib "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
target_compile_definitions(parklot-run PRIVATE "PARKLOT_BIN_TO_LIB=\"./${bin_to_lib}\"")
add_dependencies(parklot-run parklot_preload parklot_preload_profile)

install(TARGETS parklot-run parklot_preload parklot_preload_profile
        LIBRARY DESTINATION "${CMAKE_INSTALL_LIBDIR}")
