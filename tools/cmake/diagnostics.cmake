# parklot::diagnostics: the contention profile, the list of parked threads and the deadlock report.
file(GLOB diagnostics_sources CONFIGURE_DEPENDS
     platform/internal/diagnostics/*.cc parking/internal/diagnostics/reports/*.cc)
parklot_add_library(diagnostics ${diagnostics_sources})
target_link_libraries(parklot_diagnostics PRIVATE absl::str_format absl::strings absl::symbolize)

# PARKLOT_PROFILE must work in a program that never refers to the library, which the linker would drop.
if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  set(keep_flag "-Wl,--undefined=parklot_link_diagnostics")
  if(BUILD_SHARED_LIBS)
    set(keep_flag "-Wl,--no-as-needed")
  endif()
  target_link_options(parklot_diagnostics INTERFACE ${keep_flag})
endif()

install(TARGETS parklot_diagnostics EXPORT parklot-targets)
parklot_install_pkg_config(parklot-diagnostics)
