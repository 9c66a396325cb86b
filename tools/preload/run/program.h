// What parklot-run learns about a program before it starts it.
#ifndef PARKLOT_TOOLS_PRELOAD_RUN_PROGRAM_H_
#define PARKLOT_TOOLS_PRELOAD_RUN_PROGRAM_H_

#include <optional>
#include <string>

namespace parklot::internal::preload {

// The file that execvp would run for `name`, if there is one.
std::optional<std::string> find_program(const std::string& name);

// Whether the file is an executable binary or script.
bool is_program(const std::string& path);

// Whether it links AddressSanitizer's shared runtime, as GCC makes it do by default.
bool links_address_sanitizer(const std::string& path);

// Why the preload will have no effect on a program.
struct Obstacle {
  std::string reason;  // Such as "./server is statically linked".
  // Whether its loader would try the library, and complain or fail.
  bool rejects_library = false;
};

// For a script, this is about its interpreter. A file that cannot be read is taken to be fine.
std::optional<Obstacle> find_obstacle(const std::string& path, const std::string& library);

}  // namespace parklot::internal::preload

#endif  // PARKLOT_TOOLS_PRELOAD_RUN_PROGRAM_H_
