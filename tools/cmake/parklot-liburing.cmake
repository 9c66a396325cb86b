# Defines parklot::system_liburing if this machine has liburing. Both parklot's build and its
# installed package include this file, so the package holds no path of the machine that built it.
if(NOT TARGET parklot::system_liburing)
  find_library(PARKLOT_LIBURING uring)
  find_path(PARKLOT_LIBURING_INCLUDE liburing.h)
  if(PARKLOT_LIBURING AND PARKLOT_LIBURING_INCLUDE)
    add_library(parklot::system_liburing UNKNOWN IMPORTED)
    set_target_properties(parklot::system_liburing PROPERTIES
                          IMPORTED_LOCATION "${PARKLOT_LIBURING}"
                          INTERFACE_INCLUDE_DIRECTORIES "${PARKLOT_LIBURING_INCLUDE}")
  endif()
endif()
