// A program and, with -DPLUGIN, a plugin, for toolchains_test.py to build in several ways.
#ifdef PLUGIN

#include <unilog/plugin.hpp>

struct Note {
  std::string text;
  void write(const std::string& more) { text += more; }
};

template <>
inline constexpr auto unilog::type_of<Note> = type("note", 1, method<&Note::write>("write"));

UNILOG_PLUGIN(Note)

#else

#include <cstdio>
#include <unilog/counter.hpp>

int main() try {
  std::printf("%d\n", static_cast<int>(unilog::Counter("hits").add(2)));
  const unilog::Counter missing("missing", {.create = false});
} catch (const unilog::Error& error) {
  std::printf("caught %s\n", error.what());
}

#endif
