add_executable(one_table_test one_table_test.cc)
target_link_libraries(one_table_test PRIVATE platform parklot::parklot)
add_test(NAME one_table_test COMMAND one_table_test)
