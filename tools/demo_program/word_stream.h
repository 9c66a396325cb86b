// The input of the cache, the pipeline and the table: the words of some files, held in memory and
// repeated or cut short to make a stream of a given length.
#ifndef PARKLOT_TOOLS_DEMO_PROGRAM_WORD_STREAM_H_
#define PARKLOT_TOOLS_DEMO_PROGRAM_WORD_STREAM_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tools/demo_program/files.h"

namespace demo {

class WordStream {
 public:
  // The stream is empty if the files have no words. Throws ReadError.
  WordStream(const std::vector<fs::path>& files, std::uint64_t length) {
    const std::uint64_t wanted = std::min(length, kMaxWords);
    for (const fs::path& file : files) {
      if (words_held() == wanted) break;
      for_each_word(file, [&](std::string_view word) {
        text_ += word.substr(0, kMaxWordLength);
        bounds_.push_back(static_cast<std::uint32_t>(text_.size()));
        return words_held() < wanted;
      });
    }
    length_ = words_held() == 0 ? 0 : length;
  }

  // How many words the stream has before it repeats.
  std::size_t words_held() const { return bounds_.size() - 1; }

  // `index` is below words_held().
  std::string_view word(std::size_t index) const {
    return {text_.data() + bounds_[index], bounds_[index + 1] - bounds_[index]};
  }

  // Divides the stream into `shares` consecutive pieces, and calls `visit(position, word)` for each
  // word of the piece numbered `share`.
  template <typename Visit>
  void for_each_in_share(std::size_t share, std::size_t shares, Visit visit) const {
    if (length_ == 0) return;
    const std::uint64_t begin = length_ * share / shares;
    const std::uint64_t end = length_ * (share + 1) / shares;
    auto index = static_cast<std::size_t>(begin % words_held());
    for (std::uint64_t position = begin; position < end; ++position) {
      visit(position, word(index));
      if (++index == words_held()) index = 0;
    }
  }

 private:
  // These bound the time to load the stream and to handle one word, whatever the files hold.
  static constexpr std::uint64_t kMaxWords = 2'000'000;
  static constexpr std::size_t kMaxWordLength = 64;

  std::string text_;                         // The words, with nothing between them.
  std::vector<std::uint32_t> bounds_ = {0};  // Word i is text_[bounds_[i], bounds_[i + 1]).
  std::uint64_t length_ = 0;
};

}  // namespace demo

#endif  // PARKLOT_TOOLS_DEMO_PROGRAM_WORD_STREAM_H_
