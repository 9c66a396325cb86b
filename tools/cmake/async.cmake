# Waiting from an event loop, on Linux: parklot::async for a loop that polls, and parklot::uring,
# which is built where liburing is found.
if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
  file(GLOB async_sources CONFIGURE_DEPENDS
       platform/internal/async/bell.cc parking/internal/async/*.cc primitives/internal/async/*.cc)
  parklot_add_library(async ${async_sources})
  target_link_libraries(parklot_async PUBLIC absl::any_invocable)
  install(TARGETS parklot_async EXPORT parklot-targets)
  parklot_install_pkg_config(parklot-async)
  # For parklot.pc. A project that follows the manual of 0.2 polls with that name alone.
  set(async_lib -lparklot-async)
endif()

include("${CMAKE_CURRENT_LIST_DIR}/parklot-liburing.cmake")
if(NOT TARGET parklot_async OR NOT TARGET parklot::system_liburing)
  message(STATUS "parklot: no liburing, so parklot::uring is left out")
  return()
endif()

parklot_add_library(uring platform/internal/async/bell_uring.cc)
target_link_libraries(parklot_uring PUBLIC parklot_async parklot::system_liburing)

# An export set of its own, which the package leaves out on a machine without liburing.
install(TARGETS parklot_uring EXPORT parklot-uring-targets)
if(PARKLOT_INSTALL)
  install(EXPORT parklot-uring-targets NAMESPACE parklot:: DESTINATION "${cmake_dir}")
endif()
install(FILES tools/cmake/parklot-liburing.cmake DESTINATION "${cmake_dir}")
parklot_install_pkg_config(parklot-uring)
