// The whole terminal, for a program that redraws it. It is given back as it was, also during a Ctrl-Z.
#pragma once

#include <csignal>
#include <string>
#include <vector>

#include "libclient/core/os/system.hpp"

struct screen;  // ncurses' SCREEN

namespace unilog::cli {

class Terminal {
 public:
  enum class Key { none, quit, up, down, page_up, page_down, home, end };

  struct Size {
    std::size_t rows;
    std::size_t columns;
  };

  struct Line {
    std::string text;  // printable
    bool marked = false;
  };

  // Whether standard output is a terminal that can be drawn on.
  static bool available();

  // Throws if the system describes neither this kind of terminal nor xterm.
  Terminal();
  Terminal(const Terminal&) = delete;
  Terminal& operator=(const Terminal&) = delete;
  ~Terminal();

  static Size size();
  // What does not fit is cut off.
  static void draw(const std::vector<Line>& lines);

  // Returns for a key, a signal or the deadline. A signal that would end the process is `quit`.
  Key next_key(const detail::Deadline& deadline);

 private:
  Key on_signal();

  sigset_t old_mask_{};
  detail::Fd signals_;
  ::screen* screen_ = nullptr;
  bool has_keyboard_ = false;
};

}  // namespace unilog::cli
