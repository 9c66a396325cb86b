# parklot::diagnostics: the profiles, the list of parked threads and the deadlock reports.

# Naming addresses and writing the texts, which parklot-run does too.
file(GLOB_RECURSE report_sources CONFIGURE_DEPENDS
     platform/internal/diagnostics/*.cc parking/internal/diagnostics/reports/*.cc)
add_library(parklot_reports OBJECT ${report_sources})
set_target_properties(parklot_reports PROPERTIES POSITION_INDEPENDENT_CODE ON)
if(WIN32 AND BUILD_SHARED_LIBS)
  target_compile_definitions(parklot_reports PRIVATE PARKLOT_INTERNAL_EXPORTS)
endif()
set(report_libraries absl::str_format absl::strings)
option(PARKLOT_LIBDW "On Linux, name addresses with libdw if it is installed" ON)
if(PARKLOT_LIBDW AND CMAKE_SYSTEM_NAME STREQUAL "Linux")
  set(CMAKE_REQUIRED_LIBRARIES dw)
  check_cxx_source_compiles("#include <elfutils/libdwfl.h>
    int main() { return dwfl_errno(); }" PARKLOT_HAS_LIBDW)
  unset(CMAKE_REQUIRED_LIBRARIES)
endif()
if(PARKLOT_LIBDW AND PARKLOT_HAS_LIBDW)
  target_compile_definitions(parklot_reports PRIVATE PARKLOT_INTERNAL_LIBDW)
  list(APPEND report_libraries dw)
  set(symbolizer_module libdw)
else()
  message(STATUS "parklot: no libdw, so the diagnostics name no variables, and parklot-run's "
                 "reports give addresses in place of names")
  list(APPEND report_libraries absl::symbolize)
  set(symbolizer_module absl_symbolize)
endif()
target_link_libraries(parklot_reports PRIVATE parklot ${report_libraries})

file(GLOB diagnostics_sources CONFIGURE_DEPENDS
     parking/internal/diagnostics/records/*.cc parking/internal/diagnostics/calls/*.cc)
parklot_add_library(diagnostics ${diagnostics_sources} $<TARGET_OBJECTS:parklot_reports>)
target_link_libraries(parklot_diagnostics PRIVATE ${report_libraries})

# PARKLOT_PROFILE must work in a program that never refers to the library, which the linker would drop.
if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  set(keep_flag "-Wl,--undefined=parklot_link_diagnostics")
  if(BUILD_SHARED_LIBS)
    set(keep_flag "-Wl,--no-as-needed")
  endif()
  # The unwinder needs this index, which GCC leaves out of a static program.
  list(APPEND keep_flag "-Wl,--eh-frame-hdr")
  target_link_options(parklot_diagnostics INTERFACE ${keep_flag})
  list(JOIN keep_flag " " keep_flag)
endif()

install(TARGETS parklot_diagnostics EXPORT parklot-targets)
parklot_install_pkg_config(parklot-diagnostics)
