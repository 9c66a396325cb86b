// Finds the files under a folder, and the words in a file.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_FILES_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_FILES_H_

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdio>
#include <filesystem>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

namespace demo {

namespace fs = std::filesystem;

class ReadError : public std::runtime_error {
 public:
  ReadError(const fs::path& path, std::error_code error)
      : std::runtime_error("cannot read " + path.string() + ": " + error.message()) {}
};

// The regular files under `folder`, sorted so that every run has them in the same order. Symbolic
// links are not followed, so nothing is listed twice and a cycle does no harm. Throws ReadError.
inline std::vector<fs::path> list_files(const fs::path& folder) {
  std::vector<fs::path> files;
  std::vector<fs::path> folders = {folder};
  while (!folders.empty()) {
    const fs::path next = folders.back();
    folders.pop_back();
    std::error_code error;
    for (fs::directory_iterator it(next, error), end; !error && it != end; it.increment(error)) {
      const fs::file_status status = it->symlink_status(error);
      if (error) break;
      if (fs::is_directory(status)) folders.push_back(it->path());
      if (fs::is_regular_file(status)) files.push_back(it->path());
    }
    if (error) throw ReadError(next, error);
  }
  std::sort(files.begin(), files.end());
  return files;
}

inline bool is_word_character(char c) {
  return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') || c == '_';
}

// Calls `visit(word)` for each word of a file, until it returns false. A word is a run of ASCII
// letters, digits and _. Throws ReadError.
template <typename Visit>
void for_each_word(const fs::path& path, Visit visit) {
  const auto close = [](std::FILE* file) { std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(std::fopen(path.string().c_str(), "rb"));
  if (!file) throw ReadError(path, {errno, std::generic_category()});

  char block[16'384];
  std::string word;  // Outlives a block, since a word may straddle two.
  std::size_t size = 0;
  do {
    size = std::fread(block, 1, sizeof block, file.get());
    if (std::ferror(file.get())) throw ReadError(path, {errno, std::generic_category()});
    for (const char c : std::string_view(block, size)) {
      if (is_word_character(c)) {
        word.push_back(c);
      } else if (!word.empty()) {
        if (!visit(std::string_view(word))) return;
        word.clear();
      }
    }
  } while (size == sizeof block);
  if (!word.empty()) visit(std::string_view(word));
}

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_FILES_H_
