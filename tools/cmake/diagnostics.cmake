# parklot::diagnostics: the contention profile, the list of parked threads and the deadlock report.
add_library(parklot_diagnostics ${diagnostics_sources})
add_library(parklot::diagnostics ALIAS parklot_diagnostics)
set_target_properties(parklot_diagnostics PROPERTIES EXPORT_NAME diagnostics
                      OUTPUT_NAME parklot-diagnostics POSITION_INDEPENDENT_CODE ON
                      VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_link_libraries(parklot_diagnostics PUBLIC parklot
                      PRIVATE absl::str_format absl::strings absl::symbolize)

# PARKLOT_PROFILE must work in a program that never refers to the library, which the linker would drop.
if(CMAKE_EXECUTABLE_FORMAT STREQUAL "ELF")
  set(keep_flag "-Wl,--undefined=parklot_link_diagnostics")
  if(BUILD_SHARED_LIBS)
    set(keep_flag "-Wl,--no-as-needed")
  endif()
  target_link_options(parklot_diagnostics INTERFACE ${keep_flag})
endif()

install(TARGETS parklot_diagnostics EXPORT parklot-targets)
configure_file(tools/cmake/parklot-diagnostics.pc.in parklot-diagnostics.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/parklot-diagnostics.pc"
        DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
