# Always shared: with a static parklot, it and the program each hold a copy.
add_library(platform SHARED os.cc)
set_target_properties(platform PROPERTIES CXX_VISIBILITY_PRESET hidden)
target_include_directories(platform PUBLIC "${PROJECT_SOURCE_DIR}")
target_link_libraries(platform PRIVATE parklot::parklot)
