// Keeps three files in $DIARY_DIR: one opened on loading, one on first use, and one behind a buffer.
#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <string>
#include <unilog/plugin.hpp>

namespace {

int open_diary(const char* name) {
  const char* const dir = std::getenv("DIARY_DIR");
  if (dir == nullptr) std::abort();
  return open((std::string(dir) + name).c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
}

const int kEarly = open_diary("/early");
std::FILE* const kBuffered = fdopen(open_diary("/buffered"), "a");
[[maybe_unused]] const int kGreeted = std::fputs("loaded\n", kBuffered);

void write_diaries(std::string_view line) {
  static const int late = open_diary("/late");
  for (const int fd : {kEarly, late}) {
    [[maybe_unused]] const ssize_t written = write(fd, line.data(), line.size());
  }
  std::fwrite(line.data(), 1, line.size(), kBuffered);
}

}  // namespace

struct Diary {
  std::int64_t lines = 0;

  std::int64_t note() {
    write_diaries("note\n");
    return ++lines;
  }
  void save(unilog::Writer& out) const {
    write_diaries("save\n");
    out.write(lines);
  }
  void load(unilog::Reader& in) { lines = in.read<std::int64_t>(); }
};

template <>
inline constexpr auto unilog::type_of<Diary> = unilog::type("diary", 1, unilog::method<&Diary::note>("note"));

UNILOG_PLUGIN(Diary)
