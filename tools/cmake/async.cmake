# Waiting from an event loop, on Linux: parklot::async for a loop that polls, and parklot::uring,
# which is built where liburing is found.
set(uring_sources ${async_sources})
list(FILTER uring_sources INCLUDE REGEX "_uring\\.cc$")
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  # Its code is in the core's library file, where it costs nothing unless it is used. So a program
  # that is linked with "-lparklot-uring -lparklot" has all that it needs.
  list(REMOVE_ITEM async_sources ${uring_sources})
  target_sources(parklot PRIVATE ${async_sources})
  target_link_libraries(parklot PUBLIC absl::any_invocable)
  add_library(parklot_async INTERFACE)
  add_library(parklot::async ALIAS parklot_async)
  set_target_properties(parklot_async PROPERTIES EXPORT_NAME async)
  target_link_libraries(parklot_async INTERFACE parklot)
  install(TARGETS parklot_async EXPORT parklot-targets)
endif()

include("${CMAKE_CURRENT_LIST_DIR}/parklot-liburing.cmake")
if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux" OR NOT TARGET parklot::system_liburing)
  message(STATUS "parklot: no liburing, so parklot::uring is left out")
  return()
endif()

add_library(parklot_uring ${uring_sources})
add_library(parklot::uring ALIAS parklot_uring)
set_target_properties(parklot_uring PROPERTIES EXPORT_NAME uring OUTPUT_NAME parklot-uring
                      POSITION_INDEPENDENT_CODE ON VERSION ${PROJECT_VERSION}
                      SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
target_link_libraries(parklot_uring PUBLIC parklot parklot::system_liburing)

# An export set of its own, which the package leaves out on a machine without liburing.
install(TARGETS parklot_uring EXPORT parklot-uring-targets)
if(PARKLOT_INSTALL)
  install(EXPORT parklot-uring-targets NAMESPACE parklot:: DESTINATION "${cmake_dir}")
endif()
install(FILES tools/cmake/parklot-liburing.cmake DESTINATION "${cmake_dir}")
configure_file(tools/cmake/parklot-uring.pc.in parklot-uring.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/parklot-uring.pc"
        DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
