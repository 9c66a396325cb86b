# parklot::uring, for waiting from an event loop. It is built where liburing is found.
find_library(PARKLOT_LIBURING uring)
find_path(PARKLOT_LIBURING_INCLUDE liburing.h)
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT PARKLOT_LIBURING OR NOT PARKLOT_LIBURING_INCLUDE)
  message(STATUS "parklot: no liburing, so parklot::uring is left out")
  return()
endif()

add_library(parklot_uring ${uring_sources})
add_library(parklot::uring ALIAS parklot_uring)
set_target_properties(parklot_uring PROPERTIES EXPORT_NAME uring OUTPUT_NAME parklot-uring
                      POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_include_directories(parklot_uring SYSTEM PUBLIC "${PARKLOT_LIBURING_INCLUDE}")
target_link_libraries(parklot_uring PUBLIC parklot "${PARKLOT_LIBURING}")

install(TARGETS parklot_uring EXPORT parklot-targets)
configure_file(tools/cmake/parklot-uring.pc.in parklot-uring.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/parklot-uring.pc"
        DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
